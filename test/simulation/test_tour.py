"""The tour that the robot in Gazebo drives, here with perfect wheels and a perfect pose."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from kalman_localization.geometry import compose
from kalman_localization.maps.index import WallIndex
from kalman_localization.maps.load import load_map
from kalman_localization.ros.driving.tour import Tour
from kalman_localization.simulation.raster import rasterise
from kalman_localization.simulation.rays import RayCaster

ROOMS = load_map(Path(__file__).parents[2] / 'gazebo/rooms.sdf')
STEP = 0.1


def drive(tour, pose, goals):
    path = []
    while tour.reached < goals:
        assert len(path) < 2000, pose
        speed, turn_rate = tour.command(pose)
        pose = compose(pose, (speed * STEP, 0.0, turn_rate * STEP))
        path.append(pose)
    return path


def clearance(path):
    caster = RayCaster(ROOMS)
    return min(caster.nearest_in_cone(pose, 2 * np.pi) for pose in path)


@pytest.mark.parametrize('plan', [ROOMS, rasterise(ROOMS, inside=(1.5, 1.5))], ids=['walls', 'grid'])
def test_with_no_goals_it_goes_round_the_whole_floor_clear_of_the_walls(plan):
    tour = Tour(WallIndex(plan))
    path = drive(tour, (1.5, 1.5, 0.0), goals=5)
    assert len(tour.goals) == 4 and min(abs(a - b) for a, b in combinations(tour.goals, 2)) > 3.0
    assert clearance(path) > 0.35


@pytest.mark.parametrize('pose', [(3.7, 1.0, 0.0), (9.5, 6.5, 1.0), (4.3, 0.3, 3.0), (7.6, 1.5, 2.0)])
def test_it_finds_the_way_from_wherever_it_is_put_down(pose):
    path = drive(Tour(WallIndex(ROOMS), [1.5 + 1.5j]), pose, goals=1)
    assert path[-1][:2] == pytest.approx((1.5, 1.5), abs=0.25)
    assert clearance(path) > min(clearance([pose]), 0.35) - 0.03


@pytest.mark.parametrize(('pose', 'goals'), [((-3.0, 1.0, 0.0), [2 + 2j]), ((2.0, 2.0, 0.0), [6.8 + 2j])])
def test_there_is_no_way_through_a_wall(pose, goals):
    assert Tour(WallIndex(ROOMS), goals).command(pose) is None


def test_there_are_no_goals_inside_the_crate():
    assert Tour(WallIndex(ROOMS)).command((6.8, 2.0, 0.0)) is None
