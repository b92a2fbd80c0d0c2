from math import inf, nan, pi, radians

import numpy as np
import pytest
from pytest import approx
from scipy.spatial.transform import Rotation
from support.bag_writing import cloud, odometry, transform
from support.converting import ends, robot

from kalman_localization.messages.converter import Converter
from kalman_localization.settings.schema import build

# In the order of their bearings, and within the default band of heights.
POINTS = np.array([[0.0, -2.0, 0.5], [3.0, 0.0, 1.0], [0.0, 1.5, 0.3], [-4.0, 1.0, 1.2]])
FROM_ABOVE = POINTS[:, 0] + 1j * POINTS[:, 1]
OPTICAL = (-pi / 2, 0.0, -pi / 2)


def layout(size, **fields):
    formats, offsets = zip(*fields.values(), strict=True)
    return np.dtype({'names': list(fields), 'formats': formats, 'offsets': offsets, 'itemsize': size})


def seen_from(points, xyz, rpy):
    return Rotation.from_euler('xyz', rpy).inv().apply(points - np.array(xyz))


@pytest.mark.parametrize(
    'shape',
    [
        {},
        {'height': 2},
        {'height': 2, 'row_padding': 7},
        {'layout': layout(32, x=('<f4', 0), y=('<f4', 4), z=('<f4', 8), rgb=('<f4', 16))},
        {'layout': layout(15, ring=('<u2', 0), z=('<f4', 2), x=('<f4', 11), y=('<f4', 7))},
        {'layout': layout(24, x=('>f8', 0), y=('>f8', 8), z=('>f8', 16))},
    ],
)
def test_any_layout_of_fields_is_read(shape):
    assert ends(robot().read_cloud(cloud(POINTS, **shape), 1.0)) == approx(FROM_ABOVE, abs=1e-6)


@pytest.mark.parametrize(('height', 'row_step'), [(2, 0), (1, 0), (1, 9999)])
def test_a_row_step_that_cannot_be_meant_is_overlooked(height, row_step):
    message = cloud(POINTS, height=height)
    message.row_step = row_step
    assert ends(robot().read_cloud(message, 1.0)) == approx(FROM_ABOVE, abs=1e-6)


@pytest.mark.filterwarnings('error')
def test_points_without_an_echo_are_not_used():
    junk = [[nan] * 3, [inf, 0, 0], [inf, -inf, inf], [1, nan, 0], [0, 0, 0], [3e38, 3e38, 0]]
    message = cloud(np.r_[junk, POINTS - [0, 0, 0.5]])
    assert ends(robot(xyz=(0, 0, 0.5)).read_cloud(message, 1.0)) == approx(FROM_ABOVE, abs=1e-6)


@pytest.mark.parametrize('rpy', [(0, 0, 2.0), (pi, 0, 0), (0.1, radians(35), -1.0), OPTICAL, (0, pi / 2, 0)])
def test_the_whole_mount_is_applied_before_the_floor_and_the_ceiling_are_dropped(rpy):
    xyz, others = (0.2, -0.1, 0.8), [[1.0, 0.0, 0.02], [0.0, -1.0, 2.4], [2.0, 2.0, -0.01]]
    reading = robot(xyz=xyz, rpy=rpy).read_cloud(cloud(seen_from(np.r_[POINTS, others], xyz, rpy)), 1.0)
    assert sorted(ends(reading), key=np.angle) == approx(FROM_ABOVE, abs=1e-5)
    assert reading.mount[:2] == approx(xyz[:2]) and np.all(np.diff(reading.angles) > 0)


@pytest.mark.parametrize(
    ('values', 'kept'),
    [
        ({'cloud_min_height': 0.4, 'cloud_max_height': 1.1}, [0, 1]),
        ({'sensors.laser.min_range': 1.8}, [0, 1, 3]),
        ({'laser_max_range': 2.5}, [0, 2]),
    ],
)
def test_the_parameters_narrow_what_is_used(values, kept):
    assert ends(robot(values).read_cloud(cloud(POINTS), 1.0)) == approx(FROM_ABOVE[kept], abs=1e-6)


def test_the_robots_own_body_does_not_hide_the_wall_behind_it():
    converter = robot({'sensors.laser.min_range': 0.3})
    assert converter.read_cloud(cloud([[0.2, 0, 0.3], [3, 0, 1]]), 1.0).ranges == approx([3.0])


def test_a_beam_ends_on_the_nearest_surface_and_noise_does_not_shorten_it():
    cupboard = np.c_[np.random.default_rng(0).normal(2.0, 0.02, 50), np.zeros(50), np.linspace(0.2, 0.8, 50)]
    wall = np.c_[np.full(200, 2.5), np.zeros(200), np.linspace(0.9, 1.4, 200)]
    assert robot().read_cloud(cloud(np.r_[wall, cupboard]), 1.0).ranges == approx([2.0], abs=0.008)


@pytest.mark.parametrize('by_ring', [True, False])
def test_thinning_a_large_cloud_keeps_every_bearing_and_favours_no_ring(by_ring):
    """Only the two lowest of 16 rings meet the nearer wall. A stride of 16 would see one ring alone."""
    angles, reach = np.linspace(-pi, pi, 4000, endpoint=False), np.r_[2.0, 2.0, np.full(14, 3.0)][:, None]
    points = np.stack([reach * np.cos(angles), reach * np.sin(angles), np.ones((16, 4000))], -1)[::-1]
    reading = robot().read_cloud(cloud(points if by_ring else points.swapaxes(0, 1)), 1.0)
    assert len(reading.ranges) == 360 and np.median(reading.ranges) == approx(2.0, abs=0.01)


def test_a_mount_in_the_parameters_keeps_the_height_and_the_tilt_on_tf():
    converter = robot({'sensors.laser.mount': [1.0, 0.0, pi / 2]}, xyz=(0, 0, 0.8), rpy=(0, 0.5, 0.3))
    message = cloud(seen_from(np.r_[POINTS, [[1.0, 0.0, 0.0]]], (0, 0, 0.8), (0, 0.5, 0)))
    assert ends(converter.read_cloud(message, 1.0)) == approx(1 + 1j * FROM_ABOVE, abs=1e-5)


@pytest.mark.parametrize('is_given', [False, True])
def test_an_optical_frame_looks_along_its_z_axis(is_given):
    converter = robot({'sensors.depth_optical_frame.mount': [0, 0, 0]} if is_given else {})
    if not is_given:
        converter.read_transforms(transform('base_link', 'depth_optical_frame', rpy=OPTICAL), static=True)
    message = cloud(seen_from(POINTS, (0, 0, 0), OPTICAL), frame='depth_optical_frame')
    reading = converter.read_cloud(message, 1.0)
    assert reading.mount == approx((0, 0, 0)) and ends(reading) == approx(FROM_ABOVE, abs=1e-5)


SWEEP = np.array([0.075, 0.05, 0.025, 0.0])
EPOCH = 1.7e9


@pytest.mark.parametrize(
    ('name', 'kind', 'times', 'start'),
    [
        ('time', '<f4', SWEEP, 0.0),
        ('time', '<f4', SWEEP - 0.1, -0.1),
        ('t', '<u4', 1e9 * (SWEEP + 0.01), 0.01),
        ('timestamp', '<f8', EPOCH + SWEEP, 0.0),
        ('timestamp', '<f8', 1e9 * (EPOCH + SWEEP), 0.0),
        ('time', '<f4', 0 * SWEEP, None),
        ('time', '<f4', SWEEP + 500, None),
        ('time', '<f4', SWEEP * nan, None),
    ],
)
def test_the_times_of_the_points_date_the_beams(name, kind, times, start):
    fields = layout(20, x=('<f4', 0), y=('<f4', 4), z=('<f4', 8), **{name: (kind, 12)})
    reading = robot().read_cloud(cloud(POINTS[::-1], EPOCH, layout=fields, **{name: times[::-1]}), 1.0)
    assert reading.stamp - EPOCH == approx(start or 0.0, abs=1e-5)
    assert reading.delays is None if start is None else reading.delays == approx(SWEEP, abs=1e-5)


@pytest.mark.parametrize(
    ('spoil', 'cause'),
    [
        (lambda m: m.fields.pop(), 'has no field z (its fields are: x, y)'),
        (lambda m: setattr(m.fields[0], 'datatype', 0), 'unknown datatype 0'),
        (lambda m: setattr(m, 'point_step', 8), 'beyond its point_step of 8'),
        (lambda m: setattr(m, 'data', m.data[:-1]), 'has 47 bytes of data, but its 1 x 4 points need 48'),
        (lambda m: setattr(m, 'height', 2**32 - 1), 'has 48 bytes of data'),
    ],
)
def test_a_cloud_that_cannot_be_read_is_named(spoil, cause):
    converter, message = robot(), cloud(POINTS)
    spoil(message)
    assert converter.read_cloud(message, 1.0, '/points') is None
    assert converter.log.dropped == {'unreadable cloud': 1}
    assert '/points' in converter.warnings[0] and cause in converter.warnings[0]


def test_an_empty_cloud_and_one_before_the_odometry_say_only_that_the_sensor_is_alive():
    empty = cloud([])
    empty.fields = []
    assert len(robot().read_cloud(empty, 1.0).ranges) == 0
    assert len(Converter(build({}), print).read_cloud(cloud(POINTS), 1.0).ranges) == 0


def test_a_band_that_holds_no_point_is_noted_until_it_does():
    converter, flat = robot(xyz=(0, 0, 0.1)), cloud(POINTS * [1, 1, 0])
    assert len(converter.read_cloud(flat, 1.0).ranges) == 0
    assert 'from 0.10 to 0.10 m' in converter.notes[0] and 'cloud_min_height' in converter.warnings[0]
    converter.read_cloud(cloud(POINTS), 1.0)
    converter.read_cloud(flat, 1.0)
    assert converter.notes == []


def test_a_band_that_is_upside_down_is_named():
    converter = robot({'cloud_min_height': 2.0})
    assert converter.read_cloud(cloud(POINTS), 1.0) is None
    assert 'cloud_min_height is 2, but must be below cloud_max_height, 1.5' in converter.warnings[0]


@pytest.mark.parametrize('frame', ['odom', 'map'])
def test_a_cloud_in_a_frame_that_is_not_on_the_robot_is_left_out(frame):
    converter = robot()
    converter.read_transforms(transform('map', 'odom'), static=True)
    converter.read_transforms(transform('odom', 'base_link', (5.0, 0.0, 0.0), stamp=1.0), static=False)
    converter.read_odometry(odometry(1.1), 1.1)
    assert converter.read_cloud(cloud(POINTS, frame=frame), 1.1, '/voxels') is None
    assert f"/voxels are in the frame '{frame}'" in converter.notes[0]


def test_a_raw_and_a_filtered_copy_count_once():
    converter = robot()
    assert converter.read_cloud(cloud(POINTS), 1.0, '/points')
    assert converter.read_cloud(cloud(POINTS[:2]), 1.0, '/filtered') is None
