"""Places to drive and sets of sensors to carry. Vary a scenario with `dataclasses.replace`."""

from collections.abc import Sequence
from math import cos, pi, radians, sin

import numpy as np

from kalman_localization.maps.plan import Walls
from kalman_localization.simulation.robot import Scenario, Wheels
from kalman_localization.simulation.sensors import Lidar, Ranger

Sensors = tuple[Ranger | Lidar, ...]

_DIRECTIONS = {'front': 0.0, 'left': pi / 2, 'back': pi, 'right': -pi / 2}
_RIM = {name: (0.15 * cos(yaw), 0.15 * sin(yaw), yaw) for name, yaw in _DIRECTIONS.items()}

LIDAR: Sensors = (Lidar(clutter=0.02, missed=0.02),)
TWO_LIDARS: Sensors = tuple(
    Lidar(f'laser_{name}', _RIM[name], field_of_view=pi, beams=90, clutter=0.02, missed=0.02)
    for name in ('front', 'back')
)
BEAMS: Sensors = tuple(Ranger(f'beam_{name}', _RIM[name], clutter=0.02, missed=0.02) for name in _RIM)
SONARS: Sensors = tuple(
    Ranger(f'sonar_{name}', _RIM[name], radians(25), max_range=5.0, sigma=0.03, clutter=0.05, missed=0.05)
    for name in _RIM
)
WORN_WHEELS = Wheels(distance_scale=1.03, turn_scale=0.96, veer=0.015)


def flat(sensors: Sensors = LIDAR) -> Scenario:
    """A 10 x 7 m flat in which no two places look alike; a lap takes about a minute.

    The walls `south` and `west` have names, for sensors bound to them.
    """
    south = [(0, 0), (4, 0), (4, 2.2), (4.2, 2.2), (4.2, 0), (9, 0), (10, 1)]
    north = [(10, 4.5), (7.5, 4.5), (7.5, 7), (3.2, 7), (3.2, 5.2), (3, 5.2), (3, 6.2), (0, 6.2)]
    cupboard = [(0, 3.8), (0.6, 3.8), (0.6, 2.8), (0, 2.8)]
    island = [(4.8, 3.8), (6, 3.8), (6, 4.6), (4.8, 4.6)]
    named = {'south': (0.0, 1.0, 0.0), 'west': (1.0, 0.0, 0.0)}
    plan = Walls(_outlines(south + north + cupboard, island), named=named)
    outward = ((3.0, 1.5), (3.3, 3.0), (5.4, 2.9), (6.5, 1.3), (8.7, 1.6), (8.6, 3.4))
    homeward = ((6.8, 3.5), (6.6, 5.8), (4.2, 5.7), (3.8, 4.3), (1.6, 4.6), (1.5, 1.5))
    return Scenario(plan, (1.5, 1.5, 0.0), outward + homeward, sensors)


def corridor(sensors: Sensors = BEAMS) -> Scenario:
    """60 x 2 m with four recessed doors, driven to the far end and back on worn wheels."""

    def side(doors: Sequence[float], y: float, recess: float) -> list[tuple[float, float]]:
        door = ((0.0, y), (0.0, y + recess), (0.9, y + recess), (0.9, y))
        return [(0.0, y), *((x + dx, dy) for x in doors for dx, dy in door), (60.0, y)]

    plan = Walls(_outlines(side((12.0, 37.0), -1.0, -0.3) + side((23.0, 49.5), 1.0, 0.3)[::-1]))
    return Scenario(plan, (2.0, 0.0, 0.0), ((58.0, 0.2), (2.0, -0.2)), sensors, WORN_WHEELS, duration=230.0)


def bare_corridor(sensors: Sensors = LIDAR) -> Scenario:
    """Two parallel walls along x, 2 m apart, whose ends are far out of every sensor's reach."""
    plan = Walls(_outlines([(-40, -1), (140, -1), (140, 1), (-40, 1)]))
    return Scenario(plan, (0.0, 0.0, 0.0), ((100.0, 0.0), (0.0, 0.0)), sensors)


def twin_rooms(sensors: Sensors = LIDAR) -> Scenario:
    """Two closed L-shaped rooms, alike but 8 m apart along x. The robot circles in the first."""
    room = [(0, 0), (6, 0), (6, 3), (3.5, 3), (3.5, 5), (0, 5)]
    plan = Walls(_outlines(room, [(x + 8, y) for x, y in room]))
    return Scenario(plan, (1.0, 1.0, 0.0), ((4.8, 1.2), (2.4, 2.2), (1.5, 3.9), (1.0, 1.0)), sensors)


def _outlines(*polygons: Sequence[tuple[float, float]]) -> np.ndarray:
    """The sides of closed polygons, as segments."""
    sides = [np.hstack([corners, np.roll(corners, -1, axis=0)]) for corners in polygons]
    return np.vstack(sides).astype(float)
