"""Rotation matrices. SciPy's `Rotation` would cost the node 10 MB, and a command 0.3 s to load."""

from math import cos, sin

import numpy as np


def from_quaternion(w: float, x: float, y: float, z: float) -> np.ndarray:
    """The quaternion may have any length but zero."""
    cross = np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])
    return np.eye(3) + 2.0 * (w * cross + cross @ cross) / (w * w + x * x + y * y + z * z)


def from_angles(roll: float, pitch: float, yaw: float) -> np.ndarray:
    """About the fixed axes x, y and z, in that order."""
    about_x = [[1.0, 0.0, 0.0], [0.0, cos(roll), -sin(roll)], [0.0, sin(roll), cos(roll)]]
    about_y = [[cos(pitch), 0.0, sin(pitch)], [0.0, 1.0, 0.0], [-sin(pitch), 0.0, cos(pitch)]]
    about_z = [[cos(yaw), -sin(yaw), 0.0], [sin(yaw), cos(yaw), 0.0], [0.0, 0.0, 1.0]]
    return np.array(about_z) @ about_y @ about_x
