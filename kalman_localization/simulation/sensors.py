"""Simulated range sensors and lidars."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, tau

import numpy as np

from kalman_localization.geometry import Pose, compose
from kalman_localization.models.readings import Range, Scan
from kalman_localization.simulation.rays import RayCaster

Trail = Sequence[tuple[float, Pose]]
"""The robot's recent stamps and true poses, the newest last."""


@dataclass(frozen=True)
class Ranger:
    """A thin beam; with a wide `field_of_view`, a sonar; with a `wall`, a sensor bound to that wall."""

    frame: str
    mount: Pose = (0.0, 0.0, 0.0)
    field_of_view: float = 0.0
    wall: str = ''
    max_range: float = 8.0
    rate: float = 10.0
    """Hz; rounded to a whole number of odometry ticks."""
    sigma: float = 0.02
    clutter: float = 0.0
    """The share of echoes that come from something nearer than the wall."""
    missed: float = 0.0
    """The share of echoes that never return."""

    def read(self, world: RayCaster, trail: Trail, random: np.random.Generator) -> Range:
        """What the sensor reports at the end of the trail."""
        stamp, base = trail[-1]
        pose = compose(base, self.mount)
        if self.wall:
            a, b, c = world.plan.named[self.wall]
            exact = abs(a * pose[0] + b * pose[1] + c)
        else:
            exact = world.nearest_in_cone(pose, self.field_of_view)
        distance = float(_echoes(self, np.array([exact]), random)[0])
        return Range(stamp, self.frame, self.mount, distance, self.field_of_view, self.max_range)


@dataclass(frozen=True)
class Lidar:
    """A scanner whose beams are spread evenly over `field_of_view`; other fields are as for a `Ranger`."""

    frame: str = 'laser'
    mount: Pose = (0.1, 0.0, 0.0)
    field_of_view: float = tau
    beams: int = 180
    sweep: float = 0.0
    """Seconds from the first beam to the last; at most one."""
    max_range: float = 12.0
    rate: float = 5.0
    sigma: float = 0.015
    clutter: float = 0.0
    missed: float = 0.0

    @property
    def angles(self) -> np.ndarray:
        """Of every beam, whether or not it hits."""
        return np.linspace(-self.field_of_view / 2, self.field_of_view / 2, self.beams, endpoint=False)

    def read(self, world: RayCaster, trail: Trail, random: np.random.Generator) -> Scan:
        """The sweep that finishes at the end of the trail, stamped at its first beam."""
        stamp = trail[-1][0] - self.sweep
        angles, delays = self.angles, np.linspace(0.0, self.sweep, self.beams)
        stamps, poses = zip(*trail, strict=True)
        xs, ys, yaws = np.array(poses).T
        x, y, yaw = (np.interp(stamp + delays, stamps, values) for values in (xs, ys, np.unwrap(yaws)))
        origins = x + 1j * y + complex(*self.mount[:2]) * np.exp(1j * yaw)
        ranges = _echoes(self, world.cast(origins, yaw + self.mount[2] + angles), random)
        hit = np.isfinite(ranges)
        timing = delays[hit] if self.sweep else None
        return Scan(stamp, self.frame, self.mount, angles[hit], ranges[hit], timing, self.max_range)


def _echoes(sensor: Ranger | Lidar, exact: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The ranges with noise, clutter and misses; infinite where there is no usable echo."""
    ranges = exact + random.normal(0.0, sensor.sigma, len(exact))
    fate, depth = random.random((2, len(exact)))
    ranges = np.where(fate < sensor.clutter, depth * np.minimum(exact, sensor.max_range), ranges)
    return np.where((fate < 1.0 - sensor.missed) & (ranges > 0.0) & (ranges < sensor.max_range), ranges, inf)
