"""A sensor on a moving joint, and two publishers of odometry."""

from math import pi

import numpy as np
import pytest
from pytest import approx
from support.bag_writing import odometry, scan, transform
from support.converting import robot

from kalman_localization.geometry import compose, wrap
from kalman_localization.messages.converter import Converter
from kalman_localization.parameters import Parameters


def panned(values=None, first=0.0):
    """A head that turns at 1 rad/s and slides at 0.1 m/s from stamp 10 to 11, and then rests until 12."""
    converter = robot(values)
    converter.read_transforms(transform('head', 'laser'), static=True)
    for stamp in np.arange(100, 121) / 10:
        moved = min(stamp - 10.0, 1.0)
        joint = transform('base_link', 'head', (moved / 10, 0.0, 0.0), (0.0, 0.0, wrap(first + moved)), stamp)
        converter.read_transforms(joint, static=False)
        yield lambda at: converter.read_scan(scan([1.0], at), at).mount
        converter.read_scan(scan([1.0], stamp), stamp)


@pytest.mark.parametrize('first', [0.0, pi - 0.35])
@pytest.mark.parametrize(
    ('stamp', 'moved'), [(10.33, 0.33), (10.95, 0.95), (11.5, 1.0), (5000.0, 1.0), (1.0, 1.0)]
)
def test_a_mount_is_taken_at_the_readings_stamp(first, stamp, moved):
    *_, mount_at = panned(first=first)
    assert mount_at(stamp) == approx((moved / 10, 0.0, wrap(first + moved)), abs=1e-3)


def test_a_reading_that_comes_before_its_transform_has_the_joint_move_on():
    for tick, mount_at in enumerate(panned()):
        if tick == 5:
            assert [mount_at(stamp)[2] for stamp in (10.57, 10.65)] == approx([0.57, 0.5], abs=1e-3)


def test_the_sensors_time_offset_counts():
    *_, mount_at = panned({'sensors.laser.time_offset': -0.2})
    assert mount_at(10.6)[2] == approx(0.4, abs=1e-3)


OTHER_ORIGIN = (1.0, 0.5, 0.3)


def source(start, end, rate=10, origin=(0.0, 0.0, 0.0), speed=0.5):
    """(stamp, pose) of a robot that drives along x."""
    return [(t, compose(origin, (speed * t, 0.0, 0.0))) for t in np.arange(start, end, 1 / rate).tolist()]


def followed(*sources, on_tf=False):
    """The (stamp, pose) that are used, and the notes."""
    converter, readings = Converter(Parameters(), lambda _: None), []
    converter.odometry_on_tf = on_tf
    for stamp, (x, y, yaw) in sorted(pair for pairs in sources for pair in pairs):
        if on_tf:
            link = transform('odom', 'base_link', (x, y, 0.0), (0.0, 0.0, yaw), stamp)
            readings += converter.read_transforms(link, False, stamp)
        else:
            readings.append(converter.read_odometry(odometry(stamp, (x, y, yaw)), stamp))
    return [(reading.stamp, reading.pose) for reading in readings if reading], ' '.join(converter.notes)


@pytest.mark.parametrize('on_tf', [False, True])
@pytest.mark.parametrize(('rate', 'other_rate'), [(10, 10), (50, 1), (5, 50)])
@pytest.mark.parametrize('speed', [0.5, 0.0], ids=['moving', 'idle'])
def test_of_two_publishers_one_is_followed_and_that_is_said(rate, other_rate, speed, on_tf):
    first = source(1.0, 12.0, rate)
    used, notes = followed(first, source(3.013, 12.0, other_rate, OTHER_ORIGIN, speed), on_tf=on_tf)
    assert [stamp for stamp, _ in used if stamp > 3.35] == approx([t for t, _ in first if t > 3.35])
    assert 'two publishers' in notes and ('on TF' in notes) == on_tf


def test_when_the_followed_publisher_stops_the_other_takes_over_within_the_timeout():
    used, notes = followed(source(1.0, 5.0), source(2.013, 8.0, origin=OTHER_ORIGIN))
    assert np.diff([stamp for stamp, _ in used]).max() < 0.8 and used[-1][0] > 7.9 and not notes


def test_the_note_goes_when_the_other_publisher_stops():
    used, notes = followed(source(1.0, 9.0), source(2.013, 4.0, origin=OTHER_ORIGIN))
    assert len(used) == 81 and not notes


@pytest.mark.parametrize(
    'sources',
    [
        [source(1.0, 3.0), source(3.0, 6.0, origin=(-1.5, 0.0, 0.0))],
        [source(1.0, 6.0), [(3.05, (9.0, 9.0, 0.0))]],
        [source(1.0, 6.0, speed=8.0)],
        [source(1.0, 60.0, rate=0.25)],
    ],
    ids=['restart', 'one bad message', 'fast', 'slow'],
)
def test_one_publisher_loses_no_message(sources):
    used, notes = followed(*sources)
    assert len(used) == sum(map(len, sources)) and not notes
