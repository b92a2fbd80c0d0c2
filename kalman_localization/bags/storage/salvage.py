"""Readers for bag files that `rosbags` refuses because their index is missing, damaged or unusual.

A recorder writes its index last, so a power loss leaves none. These readers need none: each walks its file
from the start and yields every message that is whole. It calls `on_damage` if messages may have been lost.
"""

import os
import struct
from binascii import crc32
from collections.abc import Callable, Iterator
from contextlib import suppress
from io import BytesIO
from typing import BinaryIO

from kalman_localization.bags.storage.records import MAX_RECORD_BYTES, Record, Topic, decompress

MCAP_MAGIC = b'\x89MCAP0\r\n'
ROS1_MAGIC = b'#ROSBAG V2.0\n'

_MCAP_FOOTER, _MCAP_SCHEMA, _MCAP_CHANNEL, _MCAP_MESSAGE, _MCAP_CHUNK = 2, 3, 4, 5, 6
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b'\x02', b'\x05', b'\x07'
_GARBLED = (struct.error, KeyError, ValueError)


def mcap_records(file: BinaryIO, on_damage: Callable[[], None]) -> Iterator[Record]:
    """A sound file may come here too: MCAP needs no index, and may hold channels that are not ROS's."""
    file.seek(len(MCAP_MAGIC))
    types: dict[bytes, str] = {}
    topics: dict[bytes, Topic] = {}
    for kind, body in _mcap_walk(file, on_damage):
        with suppress(*_GARBLED):
            if kind == _MCAP_MESSAGE:
                yield topics[body[:2]], struct.unpack_from('<Q', body, 6)[0], body[22:]
            elif kind == _MCAP_SCHEMA:
                types[body[:2]] = _sized(body, 2).decode()
            elif kind == _MCAP_CHANNEL:
                topics[body[:2]] = Topic.of(_sized(body, 4).decode(), types[body[2:4]])


def _mcap_walk(
    file: BinaryIO, on_damage: Callable[[], None], in_chunk: bool = False
) -> Iterator[tuple[int, bytes]]:
    """A sound file ends with a footer, and a sound chunk with a whole record."""
    while len(head := file.read(9)) == 9:
        kind, size = struct.unpack('<BQ', head)
        if not kind or size > MAX_RECORD_BYTES:
            break
        if kind == _MCAP_FOOTER and not in_chunk:
            return
        body = file.read(size)
        if kind == _MCAP_CHUNK and not in_chunk and len(body) >= 40:
            method = _sized(body, 28)
            content = decompress(body[40 + len(method) :], method.decode(errors='replace'))
            whole_size, checksum = struct.unpack_from('<QI', body, 16)
            is_garbled = len(body) == size and checksum not in (0, crc32(content))
            if is_garbled or len(content) != whole_size:
                on_damage()
            if not is_garbled:
                yield from _mcap_walk(BytesIO(content), on_damage, in_chunk=True)
        elif len(body) < size:
            break
        else:
            yield kind, body
    if head or not in_chunk:
        on_damage()


def ros1_records(file: BinaryIO, on_damage: Callable[[], None]) -> Iterator[Record]:
    on_damage()  # A sound ROS 1 bag always has an index.
    file.seek(len(ROS1_MAGIC))
    topics: dict[bytes, Topic] = {}
    for header, body in _ros1_walk(file):
        with suppress(*_GARBLED):
            if header[b'op'] == _ROS1_MESSAGE:
                seconds, nanoseconds = struct.unpack('<II', header[b'time'])
                yield topics[header[b'conn']], seconds * 10**9 + nanoseconds, body
            elif header[b'op'] == _ROS1_CONNECTION:
                message_type = _ros1_fields(body)[b'type']
                topics[header[b'conn']] = Topic.of(header[b'topic'].decode(), message_type.decode())


def _ros1_walk(file: BinaryIO, in_chunk: bool = False) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    while header := _ros1_fields(file.read(_ros1_size(file))):
        size = _ros1_size(file)
        body = file.read(size)
        if header.get(b'op') == _ROS1_CHUNK and not in_chunk:
            method = header.get(b'compression', b'').decode(errors='replace')
            if not size and method != 'none':  # The chunk being written has no size yet.
                body = file.read(min(os.fstat(file.fileno()).st_size, MAX_RECORD_BYTES))
            yield from _ros1_walk(BytesIO(decompress(body, method)), in_chunk=True)
        elif len(body) == size:
            yield header, body


def _ros1_size(file: BinaryIO) -> int:
    size = int.from_bytes(file.read(4), 'little')
    return size if size <= MAX_RECORD_BYTES else 0


def _ros1_fields(data: bytes) -> dict[bytes, bytes]:
    fields, position = {}, 0
    while field := _sized(data, position):
        name, _, value = field.partition(b'=')
        fields[name] = value
        position += 4 + len(field)
    return fields


def _sized(data: bytes, position: int) -> bytes:
    """The bytes that follow a 32-bit length."""
    start = position + 4
    return data[start : start + int.from_bytes(data[position:start], 'little')]
