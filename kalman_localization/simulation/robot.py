"""A seeded differential-drive robot that follows a route and reports what its wheels and sensors see."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count, cycle
from math import atan2, ceil, cos, hypot, sin, sqrt
from typing import NamedTuple

import numpy as np

from kalman_localization.geometry import Pose, between, compose
from kalman_localization.maps.plan import Walls
from kalman_localization.models.readings import Odometry, Reading
from kalman_localization.simulation.rays import RayCaster
from kalman_localization.simulation.sensors import Lidar, Ranger

_ARRIVED = 0.2
"""How near a waypoint the robot turns to the next (m)."""
_STEERING_GAIN = 3.0
"""Turn rate for each radian that the waypoint is off the bow (1/s)."""


@dataclass(frozen=True)
class Wheels:
    """How the true motion differs from the reported one, in the terms of the ``odometry.*`` parameters."""

    distance_scale: float = 1.0
    turn_scale: float = 1.0
    veer: float = 0.0
    distance_noise: float = 0.02
    turn_noise: float = 0.02

    def true_step(self, distance: float, turn: float, random: np.random.Generator) -> Pose:
        """The motion behind a reported signed distance and turn, in the frame where the step begins."""
        along, across, heading = random.standard_normal(3).tolist()
        position_sigma = self.distance_noise * sqrt(abs(distance) + 0.1 * abs(turn))
        heading_sigma = self.turn_noise * sqrt(abs(turn) + abs(distance))
        half_turn = (self.turn_scale * turn + self.veer * distance) / 2
        chord = self.distance_scale * distance + position_sigma * along, position_sigma / 2 * across
        return compose((0.0, 0.0, half_turn), (*chord, half_turn + heading_sigma * heading))


@dataclass(frozen=True)
class Scenario:
    """A robot, a place and a route."""

    plan: Walls
    start: Pose
    route: tuple[tuple[float, float], ...]
    """Waypoints, visited over and over. With none the robot stays parked."""
    sensors: tuple[Ranger | Lidar, ...]
    wheels: Wheels = Wheels()
    duration: float = 60.0
    """Seconds; may be infinite."""
    first_stamp: float = 100.0
    rate: float = 20.0
    """Of the odometry (Hz)."""
    speed: float = 0.5
    turn_rate: float = 1.0


class Step(NamedTuple):
    """One odometry tick."""

    pose: Pose
    """The truth, at the odometry's stamp."""
    readings: list[Reading]
    """The odometry, then the sensors that are due."""


def simulate(scenario: Scenario, seed: int = 0) -> Iterator[Step]:
    """Drive the scenario. The path depends on the seed and the wheels, but not on the sensors."""
    wheel_random, sensor_random = (np.random.default_rng([seed, stream]) for stream in range(2))
    world = RayCaster(scenario.plan)
    waypoints = cycle(scenario.route)
    goal = next(waypoints, None)
    pose, odometry_pose = scenario.start, (0.0, 0.0, 0.0)
    speed = turn_rate = 0.0
    trail: deque[tuple[float, Pose]] = deque(maxlen=ceil(scenario.rate) + 1)
    for tick in count():
        if tick > scenario.duration * scenario.rate:
            return
        stamp = scenario.first_stamp + tick / scenario.rate
        trail.append((stamp, pose))
        readings: list[Reading] = [Odometry(stamp, odometry_pose, (speed, 0.0, turn_rate))]
        for sensor in scenario.sensors:
            if tick and tick % max(1, round(scenario.rate / sensor.rate)) == 0:
                readings.append(sensor.read(world, trail, sensor_random))
        yield Step(pose, readings)

        if goal is not None:
            x, y, _ = between(pose, (*goal, 0.0))
            speed, turn_rate = _steer(scenario, bearing=atan2(y, x))
            if hypot(x, y) < _ARRIVED:
                goal = next(waypoints)
        distance, turn = speed / scenario.rate, turn_rate / scenario.rate
        odometry_pose = compose(odometry_pose, (distance * cos(turn / 2), distance * sin(turn / 2), turn))
        pose = compose(pose, scenario.wheels.true_step(distance, turn, wheel_random))


def readings_of(steps: Iterable[Step]) -> Iterator[Reading]:
    """The steps as one stream of readings, which is what the faults take."""
    return (reading for step in steps for reading in step.readings)


def _steer(scenario: Scenario, bearing: float) -> tuple[float, float]:
    """Speed and turn rate towards a waypoint; sharp turns are made on the spot."""
    turn_rate = max(-scenario.turn_rate, min(scenario.turn_rate, _STEERING_GAIN * bearing))
    return scenario.speed * max(0.0, 1.0 - abs(bearing)), turn_rate
