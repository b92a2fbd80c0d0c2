"""The range to a wall: its Jacobian, and its value against exact geometry."""

from math import hypot, pi, radians

import numpy as np
import pytest
from support.derivatives import central_differences

from kalman_localization.geometry import compose
from kalman_localization.maps.index import WallIndex
from kalman_localization.maps.plan import Walls
from kalman_localization.models.readings import Range
from kalman_localization.models.wall_distance import WallDistance, named_wall, wall_in_cone
from kalman_localization.simulation import scenarios
from kalman_localization.simulation.raster import rasterise
from kalman_localization.simulation.rays import RayCaster

MOUNT = (0.3, -0.2, 0.5)
SONAR = radians(25)


def reading(field_of_view=0.0, mount=MOUNT, signed=False):
    return Range(0.0, 'sensor', mount, 1.0, field_of_view, 20.0, signed)


def assert_linearised(wall, pose):
    def measure(poses):
        return wall.measure(np.array(poses))

    distance, jacobian = wall.linearise(pose)
    assert distance == pytest.approx(measure(pose))
    assert jacobian == pytest.approx(central_differences(measure, pose), rel=1e-5, abs=1e-6)


@pytest.mark.parametrize('half_angle', [0.0, 0.25, pi], ids=['thin ray', 'cone', 'perpendicular'])
@pytest.mark.parametrize('incidence', [-1.2, -0.5, -0.1, 0.0, 0.2, 0.9])
def test_the_jacobian_agrees_with_finite_differences(half_angle, incidence):
    wall = WallDistance(-4 + 1j, -np.exp(2.9j), MOUNT, half_angle)
    assert_linearised(wall, (0.5, 0.3, 2.9 - MOUNT[2] + incidence))


@pytest.mark.parametrize('signed', [False, True])
@pytest.mark.parametrize('pose', [(3.0, 2.0, 0.4), (-3.0, -1.0, 2.5), (-3.0, -1.0, -2.0)])
def test_a_named_wall_is_measured_square_on_from_either_side(pose, signed):
    x, y, _ = compose(pose, MOUNT)
    gap = 0.6 * x + 0.8 * y - 1.0
    wall = named_wall((0.6, 0.8, -1.0), pose, reading(signed=signed))
    assert wall.linearise(pose)[0] == pytest.approx(gap if signed else abs(gap))
    assert_linearised(wall, pose)


def errors_in_the_flat(plan, field_of_view):
    walls, exact = WallIndex(plan), RayCaster(scenarios.flat().plan)
    random, errors = np.random.default_rng(0), []
    for x, y in scenarios.flat().route * 25:
        pose = (x + random.uniform(-0.2, 0.2), y + random.uniform(-0.2, 0.2), random.uniform(-pi, pi))
        wall = wall_in_cone(walls, pose, reading(field_of_view), 20.0)
        distance = wall.linearise(pose)[0] if wall else np.inf
        errors.append(abs(distance - exact.nearest_in_cone(compose(pose, MOUNT), field_of_view)))
    return np.array(errors)


@pytest.mark.parametrize('field_of_view', [0.0, SONAR, 1.0])
def test_cones_in_a_wall_list_read_the_exact_distance(field_of_view):
    """The few that do not are of a corner that falls between two of the probing rays."""
    assert np.quantile(errors_in_the_flat(scenarios.flat().plan, field_of_view), 0.97) < 1e-9


@pytest.mark.parametrize('field_of_view', [0.0, SONAR])
def test_cones_in_a_turned_grid_read_the_distance_to_about_a_cell(field_of_view):
    grid = rasterise(scenarios.flat().plan, (1.5, 1.5), 0.05, yaw=0.4)
    errors = errors_in_the_flat(grid, field_of_view)
    assert np.median(errors) < 0.015
    assert np.quantile(errors, 0.9) < 0.075


def test_a_cone_hears_the_end_of_a_wall_that_its_axis_misses():
    walls, pose = WallIndex(Walls(np.array([[2.0, 0.2, 2.0, 3.0]]))), (0.0, 0.0, 0.0)
    assert wall_in_cone(walls, pose, reading(0.0, pose), 10.0) is None
    wall = wall_in_cone(walls, pose, reading(SONAR, pose), 10.0)
    distance, jacobian = wall.linearise(pose)
    assert distance == pytest.approx(hypot(2.0, 0.2))
    assert jacobian == pytest.approx((-2.0 / distance, -0.2 / distance, 0.0))


def test_a_ray_along_a_wall_has_a_finite_range():
    wall = WallDistance(1j, -1j, (0.0, 0.0, 0.0), 0.0)
    distance, jacobian = wall.linearise((0.0, 0.0, 0.0))
    assert 10 < distance < 1000
    assert np.isfinite(jacobian).all()
