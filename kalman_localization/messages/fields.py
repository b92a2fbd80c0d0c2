"""The fields that all messages share: frame ids and poses."""

from math import atan2
from typing import Any

from kalman_localization.geometry import Pose

Message = Any
"""A message from rclpy or from a bag reader. They share no type, only their field names."""

MAX_COORDINATE = 1e7
"""Metres. Large enough for UTM."""

MAX_FRAME_LENGTH = 256


def frame_name(frame_id: str) -> str:
    """The frame id without the leading slash of ROS 1."""
    return frame_id.lstrip('/')[:MAX_FRAME_LENGTH]


def seconds_of(stamp: Message) -> float:
    """A builtin_interfaces/Time."""
    return stamp.sec + stamp.nanosec / 1e9


def is_rotation(x: float, y: float, z: float, w: float) -> bool:
    """Whether the quaternion is near enough to unit length to have been meant as one."""
    return 0.25 < x * x + y * y + z * z + w * w < 4.0


def planar_pose(pose: Message) -> Pose | None:
    """A geometry_msgs/Pose as seen from above, or None if it holds NaN, an absurd value or no rotation."""
    return planar(pose.position, pose.orientation)


def planar(position: Message, q: Message) -> Pose | None:
    """Likewise from a position and a quaternion, which a geometry_msgs/Transform names differently."""
    x, y, z, w = q.x, q.y, q.z, q.w
    east, north = position.x, position.y
    if abs(east) <= MAX_COORDINATE and abs(north) <= MAX_COORDINATE and is_rotation(x, y, z, w):
        return east, north, atan2(2.0 * (w * z + x * y), w * w + x * x - y * y - z * z)
    return None


def describe_pose(pose: Message) -> str:
    position, q = pose.position, pose.orientation
    return f'position ({position.x:g}, {position.y:g}), quaternion ({q.x:g}, {q.y:g}, {q.z:g}, {q.w:g})'
