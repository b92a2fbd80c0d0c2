"""The first fields of a serialized (CDR) message, which cost far less to read than the whole of it.

Each function raises struct.error if the message ends too soon.
"""

from collections.abc import Iterator
from struct import unpack_from

_BODY = 4
"""Fields are aligned from here. The bytes before it give the byte order."""
_TRANSFORM_BYTES = 7 * 8

HEADER = _BODY
FIRST_TRANSFORM = _BODY + 4
"""Where the std_msgs/Header is: in most messages, and in a TFMessage that is not empty."""


def stamp(data: bytes, header: int) -> tuple[int, int]:
    return unpack_from('<iI' if data[1] & 1 else '>iI', data, header)


def frame_id(data: bytes, header: int) -> str:
    return _text(data, header + 8)[0]


def child_frame_ids(data: bytes) -> Iterator[str]:
    """Of a TFMessage."""
    offset = FIRST_TRANSFORM
    for _ in range(_length(data, _BODY)):
        _, offset = _text(data, offset + 8)
        child, offset = _text(data, _aligned(offset, 4))
        offset = _aligned(offset, 8) + _TRANSFORM_BYTES
        yield child


def _length(data: bytes, offset: int) -> int:
    return unpack_from('<I' if data[1] & 1 else '>I', data, offset)[0]


def _text(data: bytes, offset: int) -> tuple[str, int]:
    """Also returns where it ends."""
    end = offset + 4 + _length(data, offset)
    return data[offset + 4 : end - 1].decode(errors='replace'), end


def _aligned(offset: int, size: int) -> int:
    return offset + (_BODY - offset) % size
