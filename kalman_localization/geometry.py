"""Poses in the plane, as plain floats: at this size they are faster than arrays."""

from math import cos, pi, sin, tau

Pose = tuple[float, float, float]
"""x and y in metres, yaw in radians."""


def wrap(angle: float) -> float:
    """The same direction in [-pi, pi)."""
    return (angle + pi) % tau - pi


def compose(a: Pose, b: Pose) -> Pose:
    """The pose `b`, given in the frame of `a`, in the frame that `a` is given in."""
    c, s = cos(a[2]), sin(a[2])
    return a[0] + c * b[0] - s * b[1], a[1] + s * b[0] + c * b[1], wrap(a[2] + b[2])


def between(a: Pose, b: Pose) -> Pose:
    """The pose `b` as seen from `a`, so that ``compose(a, between(a, b)) == b``."""
    c, s = cos(a[2]), sin(a[2])
    dx, dy = b[0] - a[0], b[1] - a[1]
    return c * dx + s * dy, c * dy - s * dx, wrap(b[2] - a[2])


def invert(a: Pose) -> Pose:
    """The parent frame as seen from `a`."""
    return between(a, (0.0, 0.0, 0.0))
