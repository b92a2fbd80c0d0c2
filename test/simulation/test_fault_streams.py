"""Each fault changes what it says, when it says, and nothing else."""

from dataclasses import replace
from itertools import pairwise
from math import pi

import numpy as np
import pytest

from kalman_localization.geometry import between
from kalman_localization.models.readings import Odometry, Range, Scan
from kalman_localization.simulation import faults, scenarios
from kalman_localization.simulation.robot import readings_of, simulate
from kalman_localization.simulation.sensors import Lidar, Ranger

SENSORS = Lidar(sigma=0.0), Ranger('beam', (0.1, 0.0, pi / 2), rate=5.0, sigma=0.0)
SOUND = list(readings_of(simulate(replace(scenarios.flat(SENSORS), duration=9.0, first_stamp=0.0))))


def only(kind, readings):
    return [reading for reading in readings if isinstance(reading, kind)]


def steps(readings):
    return np.array([between(a.pose, b.pose) for a, b in pairwise(only(Odometry, readings))])


def test_a_splice_leaves_no_trace_in_odometry_or_stamps():
    before, after = [r for r in SOUND if r.stamp < 2.0], [r for r in SOUND if r.stamp >= 6.0]
    spliced = list(faults.splice(before, after, shift=-4.0))
    assert np.diff([r.stamp for r in only(Odometry, spliced)]) == pytest.approx(0.05)
    assert steps(spliced) == pytest.approx(np.vstack([steps(before), [0, 0, 0], steps(after)]), abs=1e-9)


def test_wrong_odometry_heals_without_a_jump():
    wrong = list(faults.wrong_odometry(SOUND, 2.0, 4.0, scale=-1.0, turn_scale=2.0, slip=0.2, spin=0.4))
    expected = steps(SOUND)
    expected[39:79] = expected[39:79] * (-1, -1, 2) + (0.01, 0.0, 0.02)
    assert steps(wrong) == pytest.approx(expected, abs=1e-9)
    assert [r.twist[2] * 0.05 for r in only(Odometry, wrong)[1:]] == pytest.approx(expected[:, 2], abs=1e-9)


@pytest.mark.parametrize('fault', [faults.frozen, faults.biased, faults.askew])
@pytest.mark.parametrize('frame', ['laser', 'beam'])
def test_a_sensor_fault_touches_one_sensor_for_its_period(fault, frame):
    for sound, broken in zip(SOUND, fault(SOUND, frame, 2.0, 4.0), strict=True):
        assert broken.stamp == sound.stamp
        if getattr(sound, 'frame', '') != frame or not 2.0 <= sound.stamp < 4.0:
            assert broken is sound
        elif sound.stamp > 2.0:
            assert not all(map(np.array_equal, sound, broken))


def test_people_shorten_their_share_of_the_beams():
    for sound, blocked in zip(only(Scan, SOUND), only(Scan, faults.occluded(SOUND, 0.0)), strict=True):
        assert np.mean(blocked.ranges < sound.ranges) == pytest.approx(0.4, abs=0.02)
        assert np.all((blocked.ranges > 0.0) & (blocked.ranges <= sound.ranges))


def test_silences_remove_one_kind():
    no_ranges, no_odometry = list(faults.silent_ranges(SOUND, 0.0)), list(faults.silent_odometry(SOUND, 0.0))
    assert no_ranges == only(Odometry, SOUND)
    assert len(no_odometry) == len(only(Range | Scan, no_odometry)) == len(SOUND) - len(no_ranges)


def test_a_thinned_beam_reads_what_a_range_sensor_there_would():
    thinned = list(faults.thinned(only(Scan, SOUND), {'beam': pi / 2}))
    assert thinned[0].mount == pytest.approx(SENSORS[1].mount)
    assert [r.distance for r in thinned] == pytest.approx([r.distance for r in only(Range, SOUND)])


def test_a_split_lidar_keeps_every_beam():
    scan = only(Scan, SOUND)[0]
    parts = list(faults.split([scan], 3))
    assert [part.frame for part in parts] == ['laser_0', 'laser_1', 'laser_2']
    assert np.array_equal(np.concatenate([part.ranges for part in parts]), scan.ranges)
    assert [len(part.ranges) for part in parts] == pytest.approx([60, 60, 60], abs=1)
