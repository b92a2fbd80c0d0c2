"""The few kinds of message that are used, from their bytes in ROS 2's CDR or in ROS 1's format.

`rosbags` can decode any type, but takes longer to set its types up than this takes to read a short bag.
The odometry's covariances and a scan's intensities are never used, and are skipped.
"""

import struct
from collections.abc import Callable
from functools import cache
from types import SimpleNamespace as Fields
from typing import Any

import numpy as np

from kalman_localization.messages.fields import Message

_BYTE_ORDERS = {b'\x00\x00': '>', b'\x00\x01': '<'}
"""By the first bytes of a CDR message."""
_COVARIANCE = '288x'


def decode(kind: str, data: bytes, is_ros1: bool) -> Message:
    """`kind` is a topic's type, such as ``Odometry``. Raises ValueError unless the bytes are one of those."""
    try:
        cursor = _Cursor(data, is_ros1)
        message = _READERS[kind](cursor)
    except (struct.error, KeyError) as error:
        raise ValueError(error) from None
    # CDR may be padded to a multiple of four. Range gained a last field after Humble.
    spare = 0 if is_ros1 else 7 if kind == 'Range' else 3
    if len(data) - cursor.position > spare:
        raise ValueError('bytes are left over')
    return message


@cache
def _layout(order: str, codes: str) -> struct.Struct:
    return struct.Struct(order + codes)


class _Cursor:
    """After four bytes of preamble, CDR aligns each number to its size.

    It ends a text with a zero, but micro-ROS gives a text that was never set no bytes at all.
    """

    def __init__(self, data: bytes, is_ros1: bool) -> None:
        self._data, self._is_ros1 = data, is_ros1
        self._order, self.position = ('<', 0) if is_ros1 else (_BYTE_ORDERS[data[:2]], 4)

    def numbers(self, codes: str, size: int = 4) -> tuple[Any, ...]:
        """`codes` are those of `struct`, and `size` is that of the first number."""
        layout = _layout(self._order, codes)
        start = self.position if self._is_ros1 else self.position + (4 - self.position) % size
        self.position = start + layout.size
        return layout.unpack_from(self._data, start)

    def floats(self) -> np.ndarray:
        (count,) = self.numbers('I')
        start, self.position = self.position, self.position + 4 * count
        return np.frombuffer(self._data, self._order + 'f', count, start)

    def octets(self) -> np.ndarray:
        (count,) = self.numbers('I')
        start, self.position = self.position, self.position + count
        return np.frombuffer(self._data, np.uint8, count, start)

    def text(self) -> str:
        (length,) = self.numbers('I')
        start, self.position = self.position, self.position + length
        text = self._data[start : self.position]
        if len(text) < length or (length and not self._is_ros1 and not text.endswith(b'\0')):
            raise ValueError('a text has no end')
        return (text if self._is_ros1 else text[:-1]).decode()

    def header(self) -> Message:
        sec, nanosec = self.numbers('4xiI' if self._is_ros1 else 'iI')
        return Fields(stamp=Fields(sec=sec, nanosec=nanosec), frame_id=self.text())


def _pose(cursor: _Cursor) -> Message:
    x, y, z, qx, qy, qz, qw = cursor.numbers('7d', 8)
    return Fields(position=Fields(x=x, y=y, z=z), orientation=Fields(x=qx, y=qy, z=qz, w=qw))


def _pose_stamped(cursor: _Cursor) -> Message:
    return Fields(header=cursor.header(), pose=_pose(cursor))


def _pose_with_covariance_stamped(cursor: _Cursor) -> Message:
    header, pose = cursor.header(), _pose(cursor)
    return Fields(header=header, pose=Fields(pose=pose, covariance=cursor.numbers('36d', 8)))


def _odometry(cursor: _Cursor) -> Message:
    header, child = cursor.header(), cursor.text()
    pose = _pose(cursor)
    vx, vy, vz, wx, wy, wz = cursor.numbers(f'{_COVARIANCE}6d{_COVARIANCE}', 8)
    twist = Fields(linear=Fields(x=vx, y=vy, z=vz), angular=Fields(x=wx, y=wy, z=wz))
    return Fields(header=header, child_frame_id=child, pose=Fields(pose=pose), twist=Fields(twist=twist))


def _range(cursor: _Cursor) -> Message:
    message = Fields(header=cursor.header())
    (message.radiation_type,) = cursor.numbers('B', 1)
    message.field_of_view, message.min_range, message.max_range, message.range = cursor.numbers('4f')
    return message


def _scan(cursor: _Cursor) -> Message:
    message = Fields(header=cursor.header())
    message.angle_min, message.angle_max, message.angle_increment = cursor.numbers('3f')
    message.time_increment, message.scan_time, message.range_min, message.range_max = cursor.numbers('4f')
    message.ranges, _ = cursor.floats(), cursor.floats()
    return message


def _cloud(cursor: _Cursor) -> Message:
    message = Fields(header=cursor.header())
    message.height, message.width, count = cursor.numbers('3I')
    message.fields = [_point_field(cursor) for _ in range(count)]
    (message.is_bigendian,) = cursor.numbers('?', 1)
    message.point_step, message.row_step = cursor.numbers('2I')
    message.data = cursor.octets()
    (message.is_dense,) = cursor.numbers('?', 1)
    return message


def _point_field(cursor: _Cursor) -> Message:
    field = Fields(name=cursor.text())
    field.offset, field.datatype = cursor.numbers('IB')
    (field.count,) = cursor.numbers('I')
    return field


def _transforms(cursor: _Cursor) -> Message:
    (count,) = cursor.numbers('I')
    return Fields(transforms=[_transform(cursor) for _ in range(count)])


def _transform(cursor: _Cursor) -> Message:
    header, child = cursor.header(), cursor.text()
    x, y, z, qx, qy, qz, qw = cursor.numbers('7d', 8)
    transform = Fields(translation=Fields(x=x, y=y, z=z), rotation=Fields(x=qx, y=qy, z=qz, w=qw))
    return Fields(header=header, child_frame_id=child, transform=transform)


_READERS: dict[str, Callable[[_Cursor], Message]] = {
    'Odometry': _odometry,
    'PoseStamped': _pose_stamped,
    'PoseWithCovarianceStamped': _pose_with_covariance_stamped,
    'Range': _range,
    'LaserScan': _scan,
    'PointCloud2': _cloud,
    'TFMessage': _transforms,
}
