"""A map-server YAML file and its image, read as Nav2's map server reads them."""

import os
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from kalman_localization.errors import InputError
from kalman_localization.maps.checks import listing, number, numbers, suggestion
from kalman_localization.maps.images import WHITE, open_image, strips
from kalman_localization.maps.occupancy import FREE_UP_TO, OCCUPIED_FROM, checked_resolution, classify
from kalman_localization.maps.plan import Grid
from kalman_localization.text_files import where

_REQUIRED = ('image', 'resolution', 'origin')
_DEFAULTS = {'negate': 0, 'occupied_thresh': 0.65, 'free_thresh': 0.196}
KEYS = (*_REQUIRED, *_DEFAULTS, 'mode')
_MODES = ('trinary', 'scale', 'raw')
_UNEXPLORED = 205
"""The grey in which map savers draw unknown cells."""


class _Shading(NamedTuple):
    """How a pixel's brightness becomes occupancy."""

    mode: str
    negate: bool
    occupied_thresh: float
    free_thresh: float

    def values(self) -> np.ndarray:
        """For each brightness, the number that is compared with the thresholds."""
        brightness = np.arange(WHITE + 1)
        if self.mode == 'raw':
            return np.rint(brightness * (255 / WHITE))
        return (brightness if self.negate else WHITE - brightness) / WHITE

    def tables(self) -> tuple[np.ndarray, np.ndarray]:
        """For each brightness, whether it is occupied and whether it is free."""
        values, low, high = self.values(), self.free_thresh, self.occupied_thresh
        if self.mode == 'raw':
            return classify(values)
        if self.mode == 'scale' and high > low:
            percent = np.rint(100 * (values - low) / (high - low)).clip(0, 100)
            return percent == 100, percent <= FREE_UP_TO
        free = values <= low
        return (values >= high) & ~free, free

    def why_nothing_is_occupied(self, counts: np.ndarray) -> str:
        """`counts` has the number of pixels of each brightness."""
        if not counts.any():
            return 'every pixel is transparent, which means unknown. Save it without transparency.'
        values = self.values()[counts > 0]
        if self.mode == 'raw':
            return (
                f'in raw mode a wall is a grey from {OCCUPIED_FROM} to 100, and the pixels run from '
                f'{values.min():g} to {values.max():g}. Check mode.'
            )
        return (
            f'occupied_thresh is {self.occupied_thresh:g}, free_thresh {self.free_thresh:g} and negate '
            f"{self.negate:d}, and the pixels' occupancy runs from {values.min():.3f} to {values.max():.3f}. "
            'Check those three.'
        )


def read_map_server(document: dict, path: Path) -> Grid:
    """The grid that a parsed map-server YAML file describes."""
    notes = _check_keys(document, path)
    resolution = checked_resolution(
        document['resolution'], f'{where(path, document, "resolution")}: resolution'
    )
    x, y, yaw = numbers(document['origin'], 'x, y, yaw', f'{where(path, document, "origin")}: origin')
    shading = _shading(document, path)
    image = _find_image(document, path, notes)

    occupied, free, counts = _read_cells(image, shading)
    if not occupied.any():
        raise InputError(
            f'{path}: no cell of {image.name} is occupied: {shading.why_nothing_is_occupied(counts)}'
        )
    notes += _doubts(shading, counts)
    return Grid(occupied, free, resolution, (x, y, yaw), tuple(notes), image)


def _read_cells(path: Path, shading: _Shading) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The occupied cells, the free cells, and the number of pixels of each brightness."""
    image = open_image(path)
    is_occupied, is_free = shading.tables()
    occupied, free = (np.empty((image.height, image.width), bool) for _ in range(2))
    counts = np.zeros(WHITE + 1, int)
    for rows, lengths, brightness, opaque in strips(image):
        known = opaque | (shading.mode == 'raw')
        for layer, table in ((occupied, is_occupied), (free, is_free)):
            # An image's first row is its top, and a grid's is its bottom.
            layer[::-1][rows] = (table[brightness] & known).repeat(lengths).reshape(-1, image.width)
        counts += np.bincount(brightness, lengths * known, WHITE + 1).astype(int)
    return occupied, free, counts


def _doubts(shading: _Shading, counts: np.ndarray) -> Iterator[str]:
    """Settings that are valid, but seldom what their owner meant."""
    is_occupied, is_free = shading.tables()
    if counts[is_occupied].sum() > counts.sum() / 2:
        yield 'More than half of the map is occupied. Check negate.'
    if (
        shading.mode == 'trinary'
        and is_free[3 * _UNEXPLORED]
        and counts[3 * _UNEXPLORED] > counts.sum() / 100
    ):
        yield (
            f'The grey {_UNEXPLORED}, which map savers use for unknown cells, is free at free_thresh '
            f'{shading.free_thresh:g}, as in Nav2. With 0.196 it stays unknown.'
        )
    if shading.mode == 'scale' and (between := counts[~is_occupied & ~is_free].sum()):
        yield f'{between:,} cells are greys that scale mode grades between free and wall: taken as unknown.'


def _check_keys(document: dict, path: Path) -> list[str]:
    missing = [key for key in KEYS if key not in document]
    unknown = [key for key in document if key not in KEYS]
    for key in unknown:
        if meant := suggestion(key, missing):
            raise InputError(f'{where(path, document, key)}: unknown key {key!r}.{meant}')
    if absent := [key for key in _REQUIRED if key in missing]:
        raise InputError(f'{path}: a map-server file needs {" and ".join(map(repr, absent))}.')
    ignored = [f'Ignored the key{"s" * (len(unknown) > 1)} {listing(map(repr, unknown))}.'] if unknown else []
    return ignored + [
        f"Took {key} as {value}; Nav2's map server would refuse a file without it."
        for key, value in _DEFAULTS.items()
        if key in missing
    ]


def _shading(document: dict, path: Path) -> _Shading:
    values = {'mode': 'trinary', **_DEFAULTS, **document}
    place = {key: f'{where(path, document, key)}: {key}' for key in KEYS}
    mode = str(values['mode']).lower()
    if mode not in _MODES:
        raise InputError(f'{place["mode"]}: {values["mode"]!r} is not one of {", ".join(_MODES)}.')
    negate = (
        values['negate'] if isinstance(values['negate'], bool) else number(values['negate'], place['negate'])
    )
    high, low = (number(values[key], place[key]) for key in ('occupied_thresh', 'free_thresh'))
    for key, value in (('occupied_thresh', high), ('free_thresh', low)):
        if not 0 <= value <= 1 and mode != 'raw':
            raise InputError(f'{place[key]}: {value:g} is not between 0 and 1.')
    return _Shading(mode, bool(negate), high, low)


def _find_image(document: dict, path: Path, notes: list[str]) -> Path:
    """The image where the file says or else, since the path may be another computer's, beside the file."""
    name, place = document['image'], where(path, document, 'image')
    if not isinstance(name, str) or not name.strip():
        raise InputError(f'{place}: image: needs the name of an image file, not {name!r}.')
    stated = path.parent / os.path.expanduser(name)
    in_utf8 = path.parent / os.fsdecode(os.path.expanduser(name).encode(errors='replace'))  # in any locale
    if found := next(filter(os.path.isfile, (stated, in_utf8)), None):
        return found
    beside = path.parent / PureWindowsPath(name).name
    others = [path.parent / name.replace('\\', '/'), beside]
    others += [path.parent / normalize(accents, beside.name) for accents in ('NFC', 'NFD')]
    for other in filter(os.path.isfile, others):
        notes.append(f'The image {name} does not exist; read {other} instead.')
        return other
    tried = ' or '.join(dict.fromkeys(str(each) for each in (stated, beside)))
    raise InputError(f'{place}: there is no image at {tried}. Put it beside this file, or correct the path.')
