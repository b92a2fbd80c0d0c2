from collections import Counter
from itertools import count, repeat

import numpy as np
from pytest import approx

from kalman_localization.models.readings import Odometry, Range, Scan
from kalman_localization.tuning.thinning import MAX_READINGS, MAX_SECONDS, first_drive, thinned

ZERO = (0.0, 0.0, 0.0)


def ranges(frames, rate, seconds=20):
    return [Range(k / rate, frame, ZERO, 1.0, 0.0, 5.0) for k in range(rate * seconds) for frame in frames]


def test_many_fast_sensors_share_a_fixed_rate():
    counts = Counter(reading.frame for reading in thinned(ranges('abcdefghijkl', 100), 'auto'))
    assert list(counts.values()) == approx([34] * 12, abs=3)


def test_a_slow_sensor_with_jittery_stamps_loses_nothing():
    jitter = np.random.default_rng(0).uniform(-0.015, 0.015, 200)
    readings = [r._replace(stamp=r.stamp + error) for r, error in zip(ranges('a', 10), jitter, strict=True)]
    assert list(thinned(readings, 'auto')) == readings


def test_a_wild_stamp_does_not_silence_a_sensor():
    readings = ranges('a', 5)
    readings[10] = readings[10]._replace(stamp=1e9)
    assert list(thinned(readings, 'auto')) == readings


def test_odometry_is_thinned_only_if_it_carries_a_pose():
    poses = [Odometry(k / 500, (k / 1000, 0.0, 0.0), (0.5, 0.0, 0.0)) for k in range(5000)]
    speeds = [message._replace(pose=ZERO) for message in poses]
    assert len(list(thinned(poses, 'auto'))) == approx(500, abs=3)
    assert list(thinned(poses, 'twist')) == poses
    assert list(thinned(speeds, 'auto')) == speeds


def test_a_dense_scan_keeps_its_beams_together():
    angles = np.linspace(-3.0, 3.0, 2000)
    (scan,) = thinned([Scan(0.0, 'laser', ZERO, angles, angles + 4, angles + 3, 12.0)], 'auto')
    assert len(scan.angles) == 400
    assert scan.ranges == approx(scan.angles + 4)
    assert scan.delays == approx(scan.angles + 3)


def test_of_an_endless_bag_the_first_drive_is_held_and_not_the_wait_before_it():
    readings = (
        Odometry(tick / 10, (max(tick - 50_000, 0) / 100, 0.0, 0.0), (0.0, 0.0, 0.0)) for tick in count()
    )
    warnings = []
    drive = first_drive(readings, warnings.append)
    assert 4800.0 < drive[0].stamp < 5000.0 and abs(drive[-1].stamp - 5000.0 - MAX_SECONDS) < 1.0
    assert '--start' in warnings[0]


def test_stamps_that_stand_still_do_not_fill_the_memory():
    readings = repeat(Odometry(1.0, (0.0, 0.0, 0.0), (0.3, 0.0, 0.0)))
    assert len(first_drive(readings, lambda _: None)) == MAX_READINGS
