"""PGM and PPM images.

Humble's Pillow refuses or misreads those that are text, or whose white is not 255. And any Pillow takes
longer to load its decoders than an ordinary map takes to read.
"""

import re
from math import prod
from typing import BinaryIO, NamedTuple

import numpy as np
from PIL import Image

_COMMENT = rb'#[^\r\n]*[\r\n]'
_NUMBER = rb'(?:\s|%s)+(\d{1,10})' % _COMMENT
_HEADER = re.compile(rb'(?:\xef\xbb\xbf)?P([2356])%s(?:\s|%s)' % (3 * _NUMBER, _COMMENT))
_LONGEST_HEADER = 65536


class Header(NamedTuple):
    is_text: bool
    channels: int
    width: int
    height: int
    white: int


def read_header(file: BinaryIO) -> Header | None:
    """The header of such an image, with the file left at its pixels. None for any other."""
    file.seek(0)
    found = _HEADER.match(file.read(_LONGEST_HEADER))
    if not found:
        return None
    file.seek(found.end())
    kind, width, height, white = map(int, found.groups())
    return Header(kind in (2, 3), 3 if kind in (3, 6) else 1, width, height, white)


def read_pixels(file: BinaryIO, header: Header) -> Image.Image:
    """With white scaled to 255, or to 65535 for a finer grey. Raises ValueError that says what is wrong."""
    if not 0 < header.white <= 65535:
        raise ValueError(f'its maximum is {header.white}, not from 1 to 65535')
    shape = header.height, header.width, header.channels
    count = prod(shape)
    samples = _from_text(file, header.white) if header.is_text else _from_binary(file, header.white, count)
    if len(samples) < count:
        raise ValueError(f'it has {len(samples):,} of its {count:,} values')
    depth = np.uint16 if header.white > 255 and header.channels == 1 else np.uint8
    scaled = np.rint(np.arange(65536).clip(0, header.white) / header.white * np.iinfo(depth).max)
    pixels = samples[:count].reshape(shape)
    pixels = pixels.astype(depth, copy=False) if header.white == 255 else scaled.astype(depth)[pixels]
    return Image.fromarray(pixels[..., 0] if header.channels == 1 else pixels)


def _from_binary(file: BinaryIO, white: int, count: int) -> np.ndarray:
    size = 2 if white > 255 else 1
    data = file.read(count * size)
    return np.frombuffer(data, f'>u{size}', len(data) // size)


def _from_text(file: BinaryIO, white: int) -> np.ndarray:
    text = re.sub(rb'#[^\r\n]*', b'', file.read()).strip()
    if bad := re.search(rb'[^\d\s]\S{0,9}', text):
        raise ValueError(f'{bad[0].decode("latin-1")!r} is among its whole numbers')
    samples = np.fromstring(text, np.float32, sep=' ')
    if samples.max(initial=0) > white:
        raise ValueError(f'a pixel of {samples.max():g} is over its maximum of {white}')
    return samples.astype(np.uint16)
