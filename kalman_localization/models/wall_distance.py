"""What a range sensor reads: the distance to the nearest wall within its cone."""

from cmath import phase, rect
from math import ceil, cos, pi, tan
from typing import NamedTuple

import numpy as np

from kalman_localization.geometry import Pose
from kalman_localization.maps.index import Hit, WallIndex
from kalman_localization.maps.plan import Line
from kalman_localization.models.readings import Range

_RAY_SPACING = 0.1
"""The widest gap between the rays that probe a cone (rad)."""
_MOST_RAYS = 15
_THINNEST = 0.03
"""A narrower cone (rad, or m at the wall) is one ray."""
_FAR_BEHIND = 1.5
"""A face that a later ray meets this many times as far off cannot come nearer between two rays."""
_GRAZING = 1.52
"""Incidence is capped here (rad), short of the right angle at which the range has no limit."""


class WallDistance(NamedTuple):
    """The range to one straight wall.

        range = gap / cos(max(|incidence| - half_angle, 0))

    `gap` is the perpendicular distance, and `incidence` the angle between the sensor's axis and that
    perpendicular. A half angle of zero is a thin ray; one of pi always reads the perpendicular distance.
    """

    point: complex
    normal: complex
    """Towards the side on which the gap is positive."""
    mount: Pose
    half_angle: float

    def measure(self, states: np.ndarray) -> np.ndarray:
        """The range from the pose in each column."""
        heading = np.exp(1j * states[2])
        origin = states[0] + 1j * states[1] + complex(*self.mount[:2]) * heading
        incidence = np.angle(-heading * rect(1, self.mount[2]) / self.normal)
        slant = np.clip(np.abs(incidence) - self.half_angle, 0, _GRAZING)
        return ((origin - self.point) / self.normal).real / np.cos(slant)

    def linearise(self, pose: Pose) -> tuple[float, tuple[float, float, float]]:
        """The range from one pose, and its derivative by x, y and yaw."""
        point, normal, mount, half_angle = self
        lever = complex(mount[0], mount[1]) * rect(1, pose[2])
        incidence = phase(rect(-1, pose[2] + mount[2]) / normal)
        slant = min(max(abs(incidence) - half_angle, 0.0), _GRAZING)
        stretch = 1 / cos(slant)
        distance = ((complex(pose[0], pose[1]) + lever - point) / normal).real * stretch
        by_yaw = distance * tan(slant if incidence > 0 else -slant) - (lever / normal).imag * stretch
        return distance, (normal.real * stretch, normal.imag * stretch, by_yaw)


def sensor_frame(pose: Pose, mount: Pose) -> tuple[complex, complex]:
    """A sensor's position on the map, and the unit vector along its axis."""
    origin = complex(pose[0], pose[1]) + complex(mount[0], mount[1]) * rect(1, pose[2])
    return origin, rect(1, pose[2] + mount[2])


def named_wall(line: Line, pose: Pose, reading: Range) -> WallDistance:
    """The perpendicular distance to a line. An unsigned reading is taken on the side of `pose`."""
    normal = complex(line[0], line[1])
    point = -line[2] * normal
    if not reading.signed and ((sensor_frame(pose, reading.mount)[0] - point) / normal).real < 0:
        normal = -normal
    return WallDistance(point, normal, reading.mount, pi)


def wall_in_cone(walls: WallIndex, pose: Pose, reading: Range, limit: float) -> WallDistance | None:
    """The wall that the sensor would hear first from this pose, if there is one within `limit` metres."""
    origin, axis = sensor_frame(pose, reading.mount)
    half_angle = reading.field_of_view / 2
    gaps = (
        min(ceil(reading.field_of_view / _RAY_SPACING), _MOST_RAYS - 1) if 2 * half_angle > _THINNEST else 0
    )
    direction, turn = (axis * rect(1, -half_angle), rect(1, 2 * half_angle / gaps)) if gaps else (axis, 1)
    nearest, face = None, None
    for _ in range(gaps + 1):
        hit = walls.cast(origin, direction, limit)
        direction *= turn
        if hit and hit.point != face:
            face, found = hit.point, _nearest_on_face(hit, origin, axis, half_angle)
            if nearest is None or found[0] < nearest[0]:
                nearest, limit = found, min(limit, _FAR_BEHIND * found[0])
    return nearest and WallDistance(nearest[1], nearest[2], reading.mount, nearest[3])


def _nearest_on_face(
    hit: Hit, origin: complex, axis: complex, half_angle: float
) -> tuple[float, complex, complex, float]:
    """The nearest part of a face within the cone: its distance, and the line and half angle that model it."""
    normal = hit.normal if ((origin - hit.point) / hit.normal).real > 0 else -hit.normal
    local = (origin - hit.point) / normal
    incidence = phase(-axis / normal)
    slant = incidence - min(max(incidence, -half_angle), half_angle)
    along = local.imag - local.real * tan(slant)
    if abs(along) <= hit.half_length or 2 * half_angle * hit.distance < _THINNEST:
        return local.real / cos(slant), hit.point, normal, half_angle
    corner = hit.point + 1j * normal * (hit.half_length if along > 0 else -hit.half_length)
    distance = abs(origin - corner)
    return distance, corner, (origin - corner) / distance, pi
