"""Map images as brightness and opacity, without ever holding a second full-colour copy."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, UnidentifiedImageError

from kalman_localization.errors import InputError
from kalman_localization.maps.occupancy import MAX_CELLS, check_size

_FORMATS = ('PPM', 'PNG', 'BMP', 'JPEG', 'TIFF', 'GIF')
_STRIP_CELLS = 1_000_000


class Pixels(NamedTuple):
    """Rows x columns, with the bottom row of the picture first."""

    levels: np.ndarray
    white: int
    """The level of white; black is 0."""
    transparent: np.ndarray | None
    """Where the image is not fully opaque."""


def read_pixels(path: Path) -> Pixels:
    """Decode an image, once its header shows that it is within the size limit."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter('ignore', Image.DecompressionBombWarning)
            image = Image.open(path, formats=_FORMATS)
        with image:
            check_size(*image.size, str(path))
            return _decode(image)
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError(
            f'{path}: far over the limit of {MAX_CELLS / 1e6:g} million cells. '
            'Crop the map, or save it at a coarser resolution.'
        ) from None
    except UnidentifiedImageError:
        raise InputError(f'{path}: {_what_else(path)}') from None
    except PermissionError as error:
        raise InputError(f'{path}: cannot be read ({error.strerror}).') from None
    except (OSError, ValueError, SyntaxError, EOFError) as error:
        raise InputError(
            f'{path}: the image is cut off or damaged ({error}). Copy or save it again.'
        ) from None


def _what_else(path: Path) -> str:
    with path.open('rb') as file:
        if file.read(32).startswith(b'version https://git-lfs'):
            return "this is a Git LFS pointer, not the image. Run 'git lfs pull'."
    return 'not a PGM, PNG, BMP, JPEG, TIFF or GIF image. Save it as PGM or PNG.'


def _decode(image: Image.Image) -> Pixels:
    width, height = image.size
    deep = image.mode.startswith('I')
    has_alpha = not deep and ('A' in image.mode or 'transparency' in image.info)
    levels = np.empty((height, width), np.uint16)
    transparent = np.empty((height, width), bool) if has_alpha else None
    step = max(1, _STRIP_CELLS // width)
    for top in range(0, height, step):
        strip, rows = image.crop((0, top, width, min(top + step, height))), np.s_[top : top + step]
        if deep:
            levels[rows] = np.asarray(strip)
            continue
        red, green, blue, *alpha = map(np.asarray, strip.convert('RGBA' if has_alpha else 'RGB').split())
        levels[rows] = red.astype(np.uint16) + green + blue
        if transparent is not None:
            transparent[rows] = alpha[0] < 255
    return Pixels(
        levels[::-1], 65535 if deep else 3 * 255, None if transparent is None else transparent[::-1]
    )
