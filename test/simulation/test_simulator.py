"""The simulator is the truth for other tests, so it is checked against brute force and hand-worked values."""

from dataclasses import replace
from math import hypot, inf, pi

import numpy as np
import pytest

from kalman_localization.geometry import compose
from kalman_localization.maps.plan import Walls
from kalman_localization.simulation import scenarios
from kalman_localization.simulation.raster import rasterise
from kalman_localization.simulation.rays import RayCaster
from kalman_localization.simulation.robot import Wheels, simulate
from kalman_localization.simulation.sensors import Lidar, Ranger

FLAT = RayCaster(scenarios.flat().plan)


def test_rays_stop_at_the_first_wall():
    world = RayCaster(Walls(np.array([[2.0, -1.0, 2.0, 1.0]]), lines=((1.0, 0.0, -5.0),)))
    distances = world.cast(0j, np.array([0.0, pi / 4, pi]))
    assert distances == pytest.approx([2.0, hypot(5, 5), inf])


@pytest.mark.parametrize('field_of_view', [0.0, 0.4, 2.0])
def test_a_cone_agrees_with_a_dense_fan_of_rays(field_of_view):
    fan = np.linspace(-field_of_view / 2, field_of_view / 2, 4001)
    for (x, y, yaw), _ in list(simulate(scenarios.flat(())))[::40]:
        nearest = FLAT.cast(complex(x, y), yaw + fan).min()
        assert nearest - 0.01 < FLAT.nearest_in_cone((x, y, yaw), field_of_view) <= nearest + 1e-9


def test_wheels_follow_the_localizers_noise_model():
    wheels, random = Wheels(1.1, 0.9, 0.05, distance_noise=0.02, turn_noise=0.03), np.random.default_rng(0)
    steps = np.array([wheels.true_step(-0.1, 0.02, random) for _ in range(10_000)])
    along = 0.02**2 * (0.1 + 0.002)
    assert steps.mean(axis=0)[[0, 2]] == pytest.approx([-0.11, 0.018 - 0.005], abs=4e-4)
    assert steps.var(axis=0) == pytest.approx([along, along / 4, 0.03**2 * 0.12], rel=0.05)


def test_each_beam_of_a_sweep_is_taken_at_its_own_time():
    lidar = Lidar(mount=(0.0, 0.0, 0.0), sweep=0.1, sigma=0.0)
    scan = lidar.read(FLAT, [(0.9, (2.0, 2.0, 3.1)), (1.0, (2.0, 2.0, -3.0))], np.random.default_rng(0))
    yaws = 3.1 + (2 * pi - 6.1) * scan.delays / 0.1
    assert scan.stamp == pytest.approx(0.9)
    assert scan.ranges == pytest.approx(FLAT.cast(2 + 2j, yaws + scan.angles))


def test_clutter_and_misses_come_in_their_shares():
    sensor, random = (
        Ranger('side', wall='south', sigma=0.0, clutter=0.2, missed=0.1),
        np.random.default_rng(0),
    )
    ranges = np.array([sensor.read(FLAT, [(0.0, (1.0, 3.0, 1.0))], random).distance for _ in range(3000)])
    shares = [np.mean(ranges < 3.0), np.mean(ranges == 3.0), np.mean(ranges == inf)]
    assert shares == pytest.approx([0.2, 0.7, 0.1], abs=0.025)


def test_the_seed_alone_decides_the_drive():
    scenario = replace(scenarios.flat(scenarios.SONARS), duration=2.0)
    assert list(simulate(scenario, 1)) == list(simulate(scenario, 1)) != list(simulate(scenario, 2))


@pytest.mark.parametrize('place', [scenarios.flat, scenarios.corridor, scenarios.twin_rooms])
def test_routes_keep_clear_of_the_walls(place):
    scenario = place(())
    world = RayCaster(scenario.plan)
    assert min(world.nearest_in_cone(pose, 2 * pi) for pose, _ in list(simulate(scenario))[::5]) > 0.3


@pytest.mark.parametrize(('yaw', 'thickness'), [(0.0, 0.0), (0.4, 0.0), (-2.0, 0.3)])
def test_a_grid_keeps_the_faces_where_the_walls_are(yaw, thickness):
    grid = rasterise(FLAT.plan, (1.5, 1.5), yaw=yaw, thickness=thickness)

    def distances_to_walls(cells):
        centres = (np.argwhere(cells)[::29, ::-1] + 0.5) * grid.resolution
        return [FLAT.nearest_in_cone(compose(grid.origin, (x, y, 0.0)), 2 * pi) for x, y in centres]

    assert max(distances_to_walls(grid.occupied)) == pytest.approx(thickness, abs=0.04)
    assert 0.02 < min(distances_to_walls(grid.free)) < 0.06
