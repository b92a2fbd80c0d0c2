"""Stamps and planar poses, written into ROS messages."""

from math import cos, sin

from builtin_interfaces.msg import Time
from geometry_msgs.msg import TransformStamped
from std_msgs.msg import Header

from kalman_localization.geometry import Pose
from kalman_localization.messages.fields import Message

X_Y_YAW = [0, 1, 5, 6, 7, 11, 30, 31, 35]
"""Where a 3 x 3 covariance of x, y and yaw sits in the 36 numbers of a ROS one."""

_LAST_NANOSECOND = 2**31 * 10**9 - 1


def set_stamp(stamp: Time, seconds: float) -> Time:
    whole = int(seconds)
    return set_nanoseconds(stamp, whole * 10**9 + round((seconds - whole) * 1e9))


def set_nanoseconds(stamp: Time, nanoseconds: int) -> Time:
    stamp.sec, stamp.nanosec = divmod(min(max(nanoseconds, 0), _LAST_NANOSECOND), 10**9)
    return stamp


def header(seconds: float, frame: str) -> Header:
    return Header(stamp=set_stamp(Time(), seconds), frame_id=frame)


def set_pose(position: Message, orientation: Message, pose: Pose) -> None:
    """Fill in the two halves of a Pose or a Transform."""
    position.x, position.y = float(pose[0]), float(pose[1])
    orientation.z, orientation.w = sin(pose[2] / 2), cos(pose[2] / 2)


def transform(seconds: float, parent: str, child: str, pose: Pose) -> TransformStamped:
    stamped = TransformStamped(header=header(seconds, parent), child_frame_id=child)
    set_pose(stamped.transform.translation, stamped.transform.rotation, pose)
    return stamped
