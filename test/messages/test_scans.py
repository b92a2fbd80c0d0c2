from math import cos, inf, nan, pi

import numpy as np
import pytest
from pytest import approx
from support.bag_writing import scan
from support.converting import echo, ends, robot

from kalman_localization.settings.amcl import translate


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


@pytest.mark.parametrize(
    'angles', [{'first': nan}, {'step': inf}, {'step': 0.0}, {'first': -90.0, 'step': 1.0}]
)
def test_a_scan_with_impossible_angles_is_dropped(angles):
    converter = robot()
    assert converter.read_scan(scan([1.0] * 20, **angles), 1.0) is None
    assert converter.log.dropped == {'bad scan angles': 1}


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
