"""What every kind of bag file holds."""

import bz2
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_RECORD_BYTES = 1 << 30
ZSTD_MAGIC = b'\x28\xb5\x2f\xfd'

_SLICE = 1 << 14
_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    'zstd': zstd.ZstdDecompressor,
    'lz4': lz4.frame.LZ4FrameDecompressor,
    'bz2': bz2.BZ2Decompressor,
}


class Topic(NamedTuple):
    name: str
    type: str
    """The last word of the message type, such as ``Odometry``."""

    @classmethod
    def of(cls, name: str, message_type: str) -> 'Topic':
        """Types of other packages keep their full name, so as not to be taken for the standard ones."""
        package, _, kind = message_type.replace('/msg/', '/').partition('/')
        standard = package in ('geometry_msgs', 'nav_msgs', 'sensor_msgs', 'tf2_msgs', 'tf')
        return cls(
            '/' + name.lstrip('/'), kind.replace('tfMessage', 'TFMessage') if standard else message_type
        )


Record = tuple[Topic, int, bytes]
"""The topic, the time of logging in nanoseconds, and the serialized message."""


def decompress(data: bytes, method: str) -> bytes:
    """As much as can be had, should the data end early or turn to noise."""
    if method in ('', 'none'):
        return data
    if method not in _DECOMPRESSORS:
        return b''
    decompressor, result = _DECOMPRESSORS[method](), bytearray()
    for start in range(0, len(data), _SLICE):
        try:
            result += decompressor.decompress(data[start : start + _SLICE], MAX_RECORD_BYTES - len(result))
        except (zstd.ZstdError, RuntimeError, OSError, EOFError):
            break
        if decompressor.eof or len(result) >= MAX_RECORD_BYTES:
            break
    return bytes(result)
