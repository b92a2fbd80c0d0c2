from math import inf, nan, pi

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from support.bag_writing import odometry, ranger, scan, transform
from support.converting import NOTHING, echo, ends, robot

from kalman_localization.messages.converter import Converter
from kalman_localization.messages.sensor_frames import MAX_SENSORS, MAX_UNMOUNTED
from kalman_localization.settings.schema import build


@pytest.mark.parametrize('variance', [0.0, 1.7e308, nan, -1.0])
def test_odometry_is_read_whatever_its_covariance(variance):
    reading = robot().read_odometry(
        odometry(5.25, (1.0, 2.0, 3.13), (0.4, 0.1, -0.2), variance=variance), 9.0
    )
    assert reading == (5.25, approx((1.0, 2.0, 3.13)), (0.4, 0.1, -0.2))


def without_rotation():
    message = odometry(speeds=(0.5, 0.0, 0.0))
    message.pose.pose.orientation.w = 0.0
    return message


@pytest.mark.parametrize(
    'message',
    [
        *(odometry(at=at) for at in [(nan, 0.0, 0.0), (0.0, inf, 0.0), (1e30, 0.0, 0.0), (0.0, 0.0, nan)]),
        *(odometry(speeds=speeds) for speeds in [(nan, 0.0, 0.0), (0.0, -1e9, 0.0), (0.0, 0.0, inf)]),
        without_rotation(),
    ],
)
def test_bad_odometry_is_dropped_counted_and_told_once(message):
    converter = robot()
    assert [converter.read_odometry(message, 2.0) for _ in range(50)] == [None] * 50
    assert converter.log.dropped == {'bad odometry': 50}
    assert len(converter.warnings) == 1


def test_fields_that_the_chosen_source_does_not_use_may_be_nonsense():
    assert robot({'odometry.source': 'twist'}).read_odometry(without_rotation(), 1.0).twist[0] == 0.5
    message = odometry(at=(1.0, 0.0, 0.0), speeds=(nan, nan, nan))
    assert robot({'odometry.source': 'pose'}).read_odometry(message, 1.0)[1:] == ((1, 0, 0), (0, 0, 0))


def test_leading_slashes_are_ignored():
    converter = robot()
    converter.read_transforms(transform('/base_link', '/rear', (-0.3, 0.0, 0.0)), static=True)
    converter.read_odometry(odometry(frame='/odom', child='/base_link'), 1.0)
    reading = converter.read_range(ranger(1.0, frame='/rear'), 1.0)
    assert (converter.odom_frame, converter.base_frame) == ('odom', 'base_link')
    assert (reading.frame, reading.mount) == ('rear', approx((-0.3, 0.0, 0.0)))


def test_an_empty_child_frame_is_taken_from_tf_or_else_is_base_link():
    converter = robot()
    converter.read_odometry(odometry(child=''), 1.0)
    assert converter.base_frame == 'base_link'
    converter.read_transforms(transform('odom', 'chassis'), static=False)
    converter.read_odometry(odometry(child=''), 1.0)
    assert converter.base_frame == 'chassis'


def test_odometry_of_another_frame_is_moved_to_the_base_frame():
    converter = robot({'base_frame_id': 'axle'})
    assert 'coincide' in converter.log.notes[0]
    converter.read_transforms(
        transform('base_link', 'axle', (-0.5, 0.0, 0.0), (0.0, 0.0, pi / 2)), static=True
    )
    reading = converter.read_odometry(odometry(at=(1.0, 1.0, 0.0), speeds=(1.0, 0.0, 2.0)), 1.0)
    assert reading.pose == approx((0.5, 1.0, pi / 2))
    assert reading.twist == approx((-1.0, -1.0, 2.0))
    assert converter.read_range(ranger(1.0), 1.0).mount == approx((0.0, -0.5, -pi / 2))


def test_a_zero_stamp_is_now_on_the_clock_of_the_odometry():
    converter = robot()
    converter.read_odometry(odometry(160.0), now=9000.0)
    assert converter.read_range(ranger(1.0, stamp=0.0), now=9000.25).stamp == 160.25
    assert converter.read_scan(scan([1.0], stamp=0.0), now=9000.5).stamp == 160.5
    assert converter.read_odometry(odometry(0.0), now=9001.0).stamp == 161.0


def test_with_only_zero_stamps_the_clock_is_that_of_arrival():
    converter = Converter(build({}), print)
    assert [converter.read_odometry(odometry(0.0), now).stamp for now in (7.0, 8.0)] == [7.0, 8.0]


def test_a_mount_may_come_late_on_tf_and_through_a_chain():
    converter = robot()
    assert converter.read_scan(scan([1.0], frame='top'), 1.0) is None
    assert converter.unmounted == {'top'}
    assert 'sensors.top.mount' in converter.warnings[0]
    converter.read_transforms(transform('mast', 'head', (0.1, 0.0, 0.2)), static=True)
    converter.read_transforms(transform('head', 'top', (0.1, 0.0, 0.0), (0.0, 0.0, pi / 2)), static=True)
    converter.read_transforms(
        transform('base_link', 'mast', (0.3, 0.0, 0.0), (0.0, 0.0, pi / 2)), static=False
    )
    assert ends(converter.read_scan(scan([1.0], frame='top'), 6.0)) == approx([-0.7 + 0.2j])
    assert converter.unmounted == set()


def test_a_stray_frame_does_not_wait_for_ever():
    converter = robot()
    converter.read_range(ranger(1.0, frame='stray'), 1.0)
    converter.read_odometry(odometry(), 2.0)
    assert converter.unmounted == {'stray'}
    converter.read_odometry(odometry(), 20.0)
    assert converter.unmounted == set()


def test_the_mount_parameter_takes_the_place_of_tf():
    converter = robot({'sensors./laser.mount': [0.2, 0.0, pi / 2]}, xyz=(9.0, 9.0, 0.0))
    assert ends(converter.read_scan(scan([1.0]), 1.0)) == approx([0.2 + 1j])


def test_before_any_odometry_a_sensor_is_alive_but_says_nothing():
    converter = Converter(build({}), print)
    assert converter.read_scan(scan([1.0]), 1.0).ranges.size == 0
    assert echo(converter, 1.0) == NOTHING
    assert converter.unmounted == set()


def test_sensors_that_look_at_the_floor_are_left_out_with_one_note():
    converter = robot(rpy=(0.0, pi / 2, 0.0))
    for _ in range(3):
        assert converter.read_range(ranger(0.2), 1.0) is None
        assert converter.read_scan(scan([1.0]), 1.0) is None
    assert len(converter.log.notes) == 2
    assert "'sonar' looks at the floor" in converter.log.notes[0]
    assert converter.unmounted == set()


@pytest.mark.parametrize('limits', [(-1.0, -1.0), (5.0, 0.5), (nan, 5.0), (0.1, nan), (inf, inf)])
def test_limits_that_allow_nothing_are_named(limits):
    converter = robot()
    assert converter.read_scan(scan([1.0], limits=limits), 1.0) is None
    assert converter.read_range(ranger(1.0, limits=limits), 1.0) is None
    assert converter.log.dropped == {'bad range limits': 2}


def test_one_sensor_on_two_topics_is_used_once():
    converter = robot()
    assert converter.read_scan(scan([1.0, 2.0], 1.0), 1.0, 'scan')
    assert converter.read_scan(scan([1.0, 2.0], 1.0), 1.0, 'scan')  # frozen, which is the localizer's to see
    assert not converter.read_scan(scan([nan, 2.0], 1.0), 1.0, 'filtered')
    assert not converter.read_scan(scan([1.0, 2.0], 1.03), 1.0, 'restamped')
    assert converter.read_scan(scan([3.0, 4.0], 1.0, first=pi), 1.0, 'other_half')
    assert converter.read_scan(scan([1.5, 2.5], 1.1), 1.1, 'filtered')
    assert not converter.read_scan(scan([1.5, 2.6], 1.1), 1.1, 'scan')
    assert converter.read_range(ranger(1.0), 1.0, 'a') and not converter.read_range(ranger(1.0), 1.0, 'b')
    assert [note.split(' carry')[0] for note in converter.log.notes] == [
        'filtered and scan',
        'restamped and scan',
        'a and b',
    ]


def test_a_sensor_without_a_frame_is_dropped():
    converter = robot()
    assert converter.read_range(ranger(1.0, frame=''), 1.0) is None
    assert converter.log.dropped == {'no frame id': 1}


def test_a_flood_of_frames_is_bounded_and_spares_the_real_sensor():
    converter = robot()
    converter.read_range(ranger(1.0), 1.0)
    accepted = 0
    for index in range(500):
        converter.read_range(ranger(1.0, frame=f'unknown{index}'), 1.0)
        converter.read_transforms(transform('base_link', f'known{index}'), static=True)
        accepted += converter.read_range(ranger(1.0, frame=f'known{index}'), 1.0) is not None
    assert (len(converter.unmounted), accepted) == (MAX_UNMOUNTED, MAX_SENSORS - 1)
    assert len(converter.log.dropped) == len(converter.warnings) == 2
    assert converter.read_range(ranger(1.0), 1.0).distance == 1.0


ANY = st.floats(width=32) | st.floats(-4.0, 4.0, width=32)


@pytest.mark.filterwarnings('error')
@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.lists(ANY, max_size=6), st.tuples(*[ANY] * 6), st.tuples(*[st.floats(-4.0, 4.0)] * 3))
def test_whatever_arrives_a_reading_is_finite(ranges, numbers, rpy):
    converter = robot(xyz=(0.1, 0.0, 0.2), rpy=rpy)
    a, b, c, d, e, f = numbers
    if reading := converter.read_scan(scan(ranges, first=a, step=b, limits=(c, d), tick=e), 1.0):
        delays = () if reading.delays is None else reading.delays
        assert np.isfinite(
            [*reading.mount, *reading.angles, *reading.ranges, *delays, reading.max_range]
        ).all()
        assert (reading.ranges > 0.0).all()
    if reading := converter.read_range(ranger(a, limits=(c, d), cone=f), 1.0):
        assert reading.distance > 0.0 or (reading.distance == -inf and reading.min_range > 0.0)
        assert 0.0 <= reading.min_range <= reading.max_range and 0.0 <= reading.field_of_view <= pi
    if reading := converter.read_odometry(odometry(at=(a, b, rpy[0]), speeds=(d, e, f)), 1.0):
        assert np.isfinite([*reading.pose, *reading.twist]).all()
