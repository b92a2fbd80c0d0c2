"""Map images as brightness and opacity, a strip at a time, so that only one full-colour copy is held."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from PIL import Image, UnidentifiedImageError

from kalman_localization.errors import InputError
from kalman_localization.maps import netpbm
from kalman_localization.maps.occupancy import TOO_LARGE, check_size

WHITE = 3 * 255
"""Brightness is the sum of red, green and blue."""
_FORMATS = ('PPM', 'PNG', 'BMP', 'JPEG', 'TIFF', 'GIF')
_STRIP_CELLS = 100_000


class Strip(NamedTuple):
    """Some rows of an image, which count from its top, as runs of equal pixels. A map has long ones."""

    rows: slice
    lengths: np.ndarray
    brightness: np.ndarray
    opaque: np.ndarray


def open_image(path: Path) -> Image.Image:
    """A decoded image. One that is too large is refused from its header."""
    try:
        file = path.open('rb')
    except OSError as error:
        raise InputError(f'{path}: cannot be read ({error.strerror}). Check its permissions.') from None
    with file, warnings.catch_warnings():
        warnings.simplefilter('ignore', Image.DecompressionBombWarning)
        if file.read(32).startswith(b'version https://git-lfs'):
            raise InputError(f"{path}: this is a Git LFS pointer, not the image. Run 'git lfs pull'.")
        try:
            image = _decode(file, path)
        except InputError:
            raise
        except Image.DecompressionBombError:
            raise InputError(f'{path}: the image is far {TOO_LARGE}') from None
        except UnidentifiedImageError:
            raise InputError(
                f'{path}: not a PGM, PNG, BMP, JPEG, TIFF or GIF image. Save it as PGM or PNG.'
            ) from None
        except (OSError, ValueError, SyntaxError, EOFError) as error:
            raise InputError(
                f'{path}: the image is cut off or damaged ({error}). Copy or save it again.'
            ) from None
    if image.mode == 'F':
        raise InputError(f'{path}: its pixels are floating-point numbers. Save it with 8 bits a channel.')
    return image


def _decode(file: BinaryIO, path: Path) -> Image.Image:
    if header := netpbm.read_header(file):
        check_size(header.width, header.height, str(path))
        return netpbm.read_pixels(file, header)
    image = Image.open(file, formats=_FORMATS)
    check_size(*image.size, str(path))
    image.load()
    return image


def strips(image: Image.Image) -> Iterator[Strip]:
    """The whole image, from the top down."""
    step = max(1, _STRIP_CELLS // image.width)
    for top in range(0, image.height, step):
        rows = slice(top, min(top + step, image.height))
        strip = image.crop((0, rows.start, image.width, rows.stop))
        if image.mode.startswith('I'):
            grey, lengths = _runs(np.asarray(strip).clip(0, 65535))
            brightness = np.rint(grey * (WHITE / 65535)).astype(int)
            yield Strip(rows, lengths, brightness, grey != image.info.get('transparency', -1))
        else:
            colours, lengths = _runs(np.asarray(strip.convert('RGBA')).view(np.uint32))
            red, green, blue, alpha = colours.view(np.uint8).reshape(-1, 4).T
            yield Strip(rows, lengths, red.astype(int) + green + blue, alpha == 255)


def _runs(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The value and the length of each run."""
    flat = pixels.ravel()
    starts = np.r_[0, np.flatnonzero(flat[1:] != flat[:-1]) + 1]
    return flat[starts], np.diff(starts, append=len(flat))
