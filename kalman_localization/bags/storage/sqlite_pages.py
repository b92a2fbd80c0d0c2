"""The rows that are left in a damaged sqlite3 bag.

SQLite reaches rows through a tree whose upper pages may have been in the lost part, and then finds none.
This reads the leaf pages in file order instead, which for a recorder is the order of logging.
"""

import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import count
from typing import BinaryIO

from kalman_localization.bags.storage.records import MAX_RECORD_BYTES, Record, Topic

SQLITE_MAGIC = b'SQLite format 3\0'

_TABLE_LEAF = 0x0D
_NUMBER_SIZES = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0, 0, 0)

_Row = list[int | str | bytes]


def sqlite_records(file: BinaryIO, on_damage: Callable[[], None]) -> Iterator[Record]:
    """Rows do not say which table they belong to, but those of `topics` and `messages` differ in shape."""
    on_damage()  # SQLite itself reads any sound file.
    topics = {}
    for key, row in _rows(file):
        match row:
            case [_, str(name), str(message_type), 'cdr', *_]:
                topics[key] = Topic.of(name, message_type)
    for _, row in _rows(file):
        match row:
            case [_, int(topic), int(logged), bytes(data)] if topic in topics:
                yield topics[topic], logged, data


def _rows(file: BinaryIO) -> Iterator[tuple[int, _Row]]:
    file.seek(16)
    page_size = int.from_bytes(file.read(2), 'big')
    page_size = 65536 if page_size == 1 else page_size
    if page_size < 512:
        return
    for number in count(2):
        page = _page(file, number, page_size)
        if len(page) < page_size:
            return
        if page[0] == _TABLE_LEAF:
            for cell in range(min(int.from_bytes(page[3:5], 'big'), page_size // 4)):
                with suppress(IndexError, ValueError, struct.error):
                    yield _cell(file, page, struct.unpack_from('>H', page, 8 + 2 * cell)[0])


def _page(file: BinaryIO, number: int, size: int) -> bytes:
    file.seek((number - 1) * size)
    return file.read(size)


def _cell(file: BinaryIO, page: bytes, position: int) -> tuple[int, _Row]:
    """A long row keeps its start on the leaf and the rest on a chain of overflow pages."""
    size, position = _varint(page, position)
    key, position = _varint(page, position)
    page_size, local = len(page), size
    if size > page_size - 35:
        least = (page_size - 12) * 32 // 255 - 23
        local = least + (size - least) % (page_size - 4)
        local = local if local <= page_size - 35 else least
    payload = bytearray(page[position : position + local])
    link = page[position + local : position + local + 4]
    while len(payload) < size:
        number = int.from_bytes(link, 'big')
        if (
            not number
            or size > MAX_RECORD_BYTES
            or len(overflow := _page(file, number, page_size)) < page_size
        ):
            raise ValueError('the rest of the row is lost')
        link = overflow[:4]
        payload += overflow[4:]
    return key, _columns(bytes(payload[:size]))


def _columns(payload: bytes) -> _Row:
    header_size, position = _varint(payload, 0)
    row: _Row = []
    start = header_size
    while position < header_size:
        kind, position = _varint(payload, position)
        end = start + (_NUMBER_SIZES[kind] if kind < 12 else (kind - 12) // 2)
        value, start = payload[start:end], end
        if kind >= 12:
            row.append(value.decode() if kind % 2 else value)
        else:
            row.append(1 if kind == 9 else int.from_bytes(value, 'big', signed=True))
    return row


def _varint(data: bytes, position: int) -> tuple[int, int]:
    value = 0
    for index in range(position, position + 8):
        value = value << 7 | data[index] & 0x7F
        if data[index] < 0x80:
            return value, index + 1
    return value << 8 | data[position + 8], position + 9
