"""Beams in three dimensions, brought down to the plane of the floor."""

from functools import lru_cache
from math import inf, radians, sin
from typing import NamedTuple

import numpy as np

from kalman_localization.messages.mounts import Mount

MAX_CLIMB = sin(radians(20.0))
"""A steeper beam is more likely to meet the floor or the ceiling than a wall."""

_LEVEL = sin(radians(0.5))
_FLOOR_MARGIN = 0.9


def reach(height: float, climb: float) -> float:
    """How far a beam can go before its echo may be the floor's. The base frame is taken as floor level."""
    if abs(climb) > MAX_CLIMB:
        return 0.0
    return _FLOOR_MARGIN * height / -climb if climb < -_LEVEL and height > 0.0 else inf


class Fan(NamedTuple):
    """The beams of one lidar. A level lidar needs only the angles."""

    angles: np.ndarray
    """Counter-clockwise from the mount's yaw, as seen from above."""
    shortening: np.ndarray | None
    """Distance over the floor for each metre along the beam."""
    reach: np.ndarray | None


@lru_cache(maxsize=32)
def fan(mount: Mount, first_angle: float, increment: float, count: int) -> Fan:
    return fan_at(mount, first_angle + increment * np.arange(count))


def fan_at(mount: Mount, own: np.ndarray) -> Fan:
    """Return the beams at these angles in the lidar's own frame."""
    x, y, climb = mount.rotation[:, :2] @ np.array([np.cos(own), np.sin(own)])
    angles = np.angle((x + 1j * y) * np.exp(-1j * mount.pose[2]))
    if np.all(np.abs(climb) <= _LEVEL):
        return Fan(angles, None, None)
    return Fan(angles, np.hypot(x, y), np.array([reach(mount.height, c) for c in climb.tolist()]))
