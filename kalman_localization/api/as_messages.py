"""A caller's measurements with the fields of ROS messages, so that they pass the node's own checks."""

from math import cos, inf, isfinite, nan, sin
from types import SimpleNamespace as Fields
from typing import Any

import numpy as np

from kalman_localization.api.arguments import number, numbers, three_numbers
from kalman_localization.errors import InputError
from kalman_localization.geometry import Pose
from kalman_localization.messages.fields import Message


def header(stamp: float, frame: str = '') -> Message:
    """The stamp is kept whole in `sec`, so that it is not rounded."""
    return Fields(stamp=Fields(sec=stamp, nanosec=0), frame_id=frame)


def odometry(pose: Any, speed: Any, heading: Any, turn_rate: Any) -> Message:
    """Fields that were not given are zero, as from a driver that does not fill them in."""
    if pose is not None and heading is not None:
        raise InputError('Odometry takes a pose or a heading, but not both: the pose has a heading.')
    if pose is None and (speed is None or (heading is None and turn_rate is None)):
        raise InputError('Odometry needs a pose, or a speed with a heading or a turn_rate.')
    forward, yaw, turn = (
        0.0 if value is None else number(value, name)
        for name, value in (('speed', speed), ('heading', heading), ('turn_rate', turn_rate))
    )
    return Fields(
        child_frame_id='',
        pose=Fields(pose=_pose((0.0, 0.0, yaw) if pose is None else three_numbers(pose, 'pose'))),
        twist=Fields(twist=Fields(linear=Fields(x=forward, y=0.0), angular=Fields(z=turn))),
    )


def ranger(distance: Any, min_range: Any, max_range: Any, field_of_view: Any) -> Message:
    return Fields(
        range=number(distance, 'distance'),
        min_range=number(min_range, 'min_range'),
        max_range=number(max_range, 'max_range'),
        field_of_view=number(field_of_view, 'field_of_view'),
    )


def scan(
    ranges: Any, angles: Any, min_range: Any, max_range: Any, time_increment: Any
) -> tuple[Message, np.ndarray]:
    """The angles are returned beside the message, as a LaserScan can hold only evenly spaced ones."""
    ranges = numbers(ranges, 'ranges', 'a sequence of numbers')
    angles = numbers(angles, 'angles', f'{len(ranges)} numbers, one for each range', ranges.shape)
    message = Fields(
        ranges=ranges,
        angle_min=angles[0] if len(angles) else 0.0,
        range_min=number(min_range, 'min_range'),
        range_max=number(max_range, 'max_range'),
        time_increment=number(time_increment, 'time_increment'),
    )
    return message, angles


def fix(pose: Any, covariance: Any) -> Message:
    values = numbers(pose, 'pose', 'x and y, or x, y and yaw', (2,), (3,)).tolist()
    size, axes = len(values), (0, 1, 5)[: len(values)]
    expected = f'a {size} x {size} matrix, or {size} variances'
    given = numbers(covariance, 'covariance', expected, (size, size), (size,))
    whole = np.diag([0.0, 0.0, 0.0, 0.0, 0.0, inf])
    whole[np.ix_(axes, axes)] = given if given.ndim == 2 else np.diag(given)
    x, y, yaw = (*values, 0.0)[:3]
    return Fields(pose=Fields(pose=_pose((x, y, yaw)), covariance=whole.ravel()))


def _pose(pose: Pose) -> Message:
    x, y, yaw = pose
    z, w = (sin(yaw / 2), cos(yaw / 2)) if isfinite(yaw) else (nan, nan)
    return Fields(position=Fields(x=x, y=y), orientation=Fields(x=0.0, y=0.0, z=z, w=w))
