from math import cos, inf, nan, pi, radians

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from support.bag_writing import odometry, ranger, scan, transform

from kalman_localization.messages.converter import Converter
from kalman_localization.messages.sensor_frames import MAX_SENSORS, MAX_UNMOUNTED
from kalman_localization.settings.amcl import translate
from kalman_localization.settings.schema import build


def robot(values=None, xyz=(0.0, 0.0, 0.0), rpy=(0.0, 0.0, 0.0)):
    """A converter that has heard odometry and has mounts for `laser` and `sonar`."""
    warnings = []
    converter = Converter(build(values or {}), warnings.append)
    converter.warnings = warnings
    converter.read_odometry(odometry(), 1.0)
    for frame in ('laser', 'sonar'):
        converter.read_transforms(transform('base_link', frame, xyz, rpy), static=True)
    return converter


NOTHING = (inf, 0.0, 0.0)


def echo(converter, distance, **fields):
    reading = converter.read_range(ranger(distance, **fields), 1.0)
    return reading.distance, reading.min_range, reading.max_range


def ends(reading):
    """Of the beams in the base frame, as x + iy."""
    x, y, yaw = reading.mount
    return complex(x, y) + reading.ranges * np.exp(1j * (yaw + reading.angles))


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


@pytest.mark.parametrize(
    ('rpy', 'ahead', 'left'),
    [
        ((0.0, 0.0, 0.0), 1, 1j),
        ((pi, 0.0, 0.0), 1, -1j),
        ((0.0, pi, 0.0), -1, 1j),
        ((0.0, 0.0, pi), -1, -1j),
        ((0.0, 0.0, pi / 2), 1j, -1),
        ((pi, 0.0, pi / 2), 1j, 1),
        ((0.0, -0.2, 0.0), cos(0.2), 1j),
    ],
)
def test_beams_end_where_they_should_however_the_lidar_is_turned(rpy, ahead, left):
    reading = robot(rpy=rpy).read_scan(scan([2.0, 3.0], step=pi / 2), 1.0)
    assert ends(reading) == approx([2 * ahead, 3 * left])


def test_beams_of_a_tilted_lidar_that_reach_the_floor_are_not_walls():
    converter = robot(xyz=(0.0, 0.0, 0.2), rpy=(0.0, 0.1, 0.0))
    assert len(converter.read_scan(scan([1.0, 2.0], step=pi), 1.0).ranges) == 2
    assert ends(converter.read_scan(scan([2.0, 2.0], step=pi), 1.0)) == approx([-2 * cos(0.1)])


def test_sensors_that_look_at_the_floor_are_left_out_with_one_note():
    converter = robot(rpy=(0.0, pi / 2, 0.0))
    for _ in range(3):
        assert converter.read_range(ranger(0.2), 1.0) is None
        assert converter.read_scan(scan([1.0]), 1.0) is None
    assert len(converter.log.notes) == 2
    assert "'sonar' looks at the floor" in converter.log.notes[0]
    assert converter.unmounted == set()


def test_beam_counts_may_alternate_and_angles_run_either_way_round():
    converter = robot()
    for count, step in [(451, 0.0139), (456, 0.0138), (451, 0.0139), (451, -0.0139)]:
        reading = converter.read_scan(scan([2.0] * count, step=step), 1.0)
        assert ends(reading) == approx(2 * np.exp(1j * step * np.arange(count)))


def test_a_scan_keeps_only_real_echoes_each_with_its_own_angle_and_delay():
    reading = robot().read_scan(scan([nan, inf, -inf, 0.0, 2.0, 0.1, 10.0, 11.0, -1.0, 3.0], tick=0.01), 1.0)
    assert reading.ranges.tolist() == [2.0, 3.0]
    assert reading.angles == approx([0.4, 0.9])
    assert reading.delays == approx([0.04, 0.09])


@pytest.mark.parametrize('tick', [0.0, nan, 1e6])
def test_a_missing_or_absurd_time_increment_means_all_at_once(tick):
    assert robot().read_scan(scan([1.0, 2.0], tick=tick), 1.0).delays is None


def test_an_empty_scan_is_a_sensor_that_saw_nothing():
    assert robot().read_scan(scan([], limits=(0.0, 0.0)), 1.0).ranges.size == 0


@pytest.mark.parametrize('limits', [(-1.0, -1.0), (5.0, 0.5), (nan, 5.0), (0.1, nan), (inf, inf)])
def test_limits_that_allow_nothing_are_named(limits):
    converter = robot()
    assert converter.read_scan(scan([1.0], limits=limits), 1.0) is None
    assert converter.read_range(ranger(1.0, limits=limits), 1.0) is None
    assert converter.log.dropped == {'bad range limits': 2}


@pytest.mark.parametrize(
    'angles', [{'first': nan}, {'step': inf}, {'step': 0.0}, {'first': -90.0, 'step': 1.0}]
)
def test_a_scan_with_impossible_angles_is_dropped(angles):
    converter = robot()
    assert converter.read_scan(scan([1.0] * 20, **angles), 1.0) is None
    assert converter.log.dropped == {'bad scan angles': 1}


@pytest.mark.parametrize(
    ('distances', 'meaning'),
    [
        ((inf, 4.0, 4.5, 99.0), (inf, 0.1, 4.0)),
        ((-inf, 0.05, 0.1), (-inf, 0.1, 4.0)),
        ((nan, 0.0, -0.5), NOTHING),
    ],
    ids=['no echo', 'too close', 'nothing'],
)
def test_a_range_at_or_past_its_limits_means_what_rep_117_says(distances, meaning):
    assert {echo(robot(), distance) for distance in distances} == {meaning}


def test_the_floor_says_nothing_and_hides_what_lies_beyond_it():
    converter = robot(xyz=(0.0, 0.0, 0.2), rpy=(0.0, 0.1, 0.0))
    assert echo(converter, 1.0)[0] == approx(cos(0.1))
    assert echo(converter, 2.0) == NOTHING
    assert echo(converter, inf)[::2] == (inf, approx(1.8, abs=0.01))


def test_a_ranger_whose_limits_are_both_zero_is_used_with_a_note():
    converter = robot()
    assert echo(converter, 7.5, limits=(0.0, 0.0)) == (7.5, 0.0, inf)
    assert {echo(converter, distance, limits=(0.0, 0.0)) for distance in (inf, -inf, 0.0)} == {NOTHING}
    (note,) = converter.log.notes
    assert 'sensors.sonar.max_range' in note and not converter.log.dropped
    converter = robot({'sensors.sonar.max_range': 5.0})
    assert echo(converter, 7.5, limits=(0.0, 0.0)) == (inf, 0.0, 5.0) and not converter.log.notes


def test_a_fixed_distance_ranger_says_near_or_far():
    converter = robot()
    assert [echo(converter, d, limits=(0.3, 0.3)) for d in (-inf, inf)] == [(-inf, 0.3, 0.3), (inf, 0.3, 0.3)]
    assert not converter.warnings
    assert echo(converter, 0.3, limits=(0.3, 0.3)) == NOTHING
    assert 'fixed-distance' in converter.log.notes[0]


def test_ranges_in_another_unit_than_their_limits_are_passed_on_but_markers_of_no_echo_are_not():
    converter = robot()
    assert {echo(converter, distance)[0] for distance in (255.0, 65.535) * 10} == {inf}
    assert [echo(converter, distance)[0] for distance in (150.0, 151.0, 152.0)] == [inf, 151.0, 152.0]
    assert 'sensors.sonar.scale' in converter.log.notes[0]
    sound = robot()
    assert [echo(sound, distance)[0] for distance in (1.0, *range(30, 40))] == [1.0] + [inf] * 10


def test_parameters_narrow_a_rangers_limits():
    converter = robot({'sensors.sonar.min_range': 0.4, 'sensors.sonar.max_range': 2.0})
    assert [echo(converter, d) for d in (-inf, 0.3, 1.0, 3.0)] == [
        NOTHING,
        NOTHING,
        (1.0, 0.1, 2.0),
        (inf, 0.1, 2.0),
    ]


@pytest.mark.parametrize(
    ('values', 'kept'),
    [
        ({'laser_min_range': -1.0, 'laser_max_range': 100.0}, [0.25, 1.0, 6.0]),
        ({'laser_min_range': 0.4, 'laser_max_range': 5}, [1.0]),
        ({'laser_min_range': 0.4, 'laser_max_range': 5, 'sensors.laser.min_range': 0}, [0.25, 1.0]),
        ({'laser_max_range': 0, 'sensors.laser.max_range': 0.5}, [0.25]),
    ],
)
def test_parameters_narrow_a_lidars_limits_and_amcls_leave_sonars_alone(values, kept):
    converter = robot(translate({'alpha1': 0.2, **values})[0])
    assert converter.read_scan(scan([0.0625, 0.25, 1.0, 6.0, 12.0]), 1.0).ranges.tolist() == kept
    assert echo(converter, 0.25)[0] == 0.25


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


def test_only_a_wall_bound_sensor_may_report_a_signed_distance():
    bound = robot({'sensors.sonar.wall': 'north'})
    for distance in (-1.5, 0.0):
        reading = bound.read_range(ranger(distance, limits=(-inf, inf)), 1.0)
        assert (reading.distance, reading.signed) == (distance, True)
    assert bound.read_range(ranger(-1.5), 1.0).distance == inf
    assert robot().read_range(ranger(-1.5, limits=(-9.0, 9.0)), 1.0).distance == inf


@pytest.mark.parametrize(('cone', 'expected'), [(30.0, radians(30.0)), (nan, 0.0), (-1.0, 0.0)])
def test_a_field_of_view_that_is_not_in_radians_is_mended_with_a_note(cone, expected):
    converter = robot()
    assert converter.read_range(ranger(1.0, cone=cone), 1.0).field_of_view == expected
    assert 'field_of_view' in converter.log.notes[0]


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
