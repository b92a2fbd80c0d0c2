"""A map-server YAML file and its image, read as Nav2's map server reads them."""

import os
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np

from kalman_localization.errors import InputError
from kalman_localization.maps.checks import number, numbers, suggestion
from kalman_localization.maps.images import read_pixels
from kalman_localization.maps.occupancy import OCCUPIED_FROM, checked_resolution, classify
from kalman_localization.maps.plan import Grid
from kalman_localization.text_files import where

_REQUIRED = ('image', 'resolution', 'origin')
_DEFAULTS = {'negate': 0, 'occupied_thresh': 0.65, 'free_thresh': 0.196}
KEYS = (*_REQUIRED, *_DEFAULTS, 'mode')
_MODES = ('trinary', 'scale', 'raw')


class _Shading(NamedTuple):
    """How a pixel's brightness becomes occupancy."""

    mode: str
    negate: bool
    occupied_thresh: float
    free_thresh: float

    def occupancy(self, brightness: np.ndarray) -> np.ndarray:
        return brightness if self.negate else 1 - brightness

    def percent(self, brightness: np.ndarray) -> np.ndarray:
        """What the map server would publish for a brightness from 0 to 1."""
        if self.mode == 'raw':
            return np.rint(255 * brightness)
        occupancy, low, high = self.occupancy(brightness), self.free_thresh, self.occupied_thresh
        between = (
            np.rint(100 * (occupancy - low) / (high - low)) if self.mode == 'scale' and high > low else -1
        )
        return np.where(occupancy > high, 100, np.where(occupancy < low, 0, between))


def read_map_server(document: dict, path: Path) -> Grid:
    """The grid that a parsed map-server YAML file describes."""
    notes = _check_keys(document, path)
    resolution = checked_resolution(
        document['resolution'], f'{where(path, document, "resolution")}: resolution'
    )
    x, y, yaw = numbers(document['origin'], 'x, y, yaw', f'{where(path, document, "origin")}: origin')
    shading = _shading(document, path)
    image = _find_image(document, path, notes)

    pixels = read_pixels(image)
    is_occupied, is_free = classify(shading.percent(np.arange(pixels.white + 1) / pixels.white))
    occupied, free = is_occupied[pixels.levels], is_free[pixels.levels]
    if pixels.transparent is not None:
        occupied[pixels.transparent] = free[pixels.transparent] = False
    if not occupied.any():
        raise InputError(f'{path}: no cell of {image.name} is occupied with {shading}. {OCCUPIED_FROM}')
    return Grid(occupied, free, resolution, (x, y, yaw), tuple(notes))


def _check_keys(document: dict, path: Path) -> list[str]:
    missing = [key for key in KEYS if key not in document]
    unknown = [key for key in document if key not in KEYS]
    for key in unknown:
        if meant := suggestion(key, missing):
            raise InputError(f'{where(path, document, key)}: unknown key {key!r}.{meant}')
    if absent := [key for key in _REQUIRED if key in missing]:
        raise InputError(f'{path}: a map-server file needs {" and ".join(map(repr, absent))}.')
    return [f'Ignored the key {key!r}.' for key in unknown] + [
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
    """The image where the file says, or else beside it: map savers write paths that outlive their computer."""
    name, place = document['image'], where(path, document, 'image')
    if not isinstance(name, str) or not name.strip():
        raise InputError(f'{place}: image: needs the name of an image file, not {name!r}.')
    stated = path.parent / os.path.expanduser(name)
    if os.path.isfile(stated):
        return stated
    others = (path.parent / name.replace('\\', '/'), path.parent / PureWindowsPath(name).name)
    for other in filter(os.path.isfile, others):
        notes.append(f'The image {name} does not exist; read {other} instead.')
        return other
    tried = ' or '.join(dict.fromkeys(str(each) for each in (stated, others[-1])))
    raise InputError(f'{place}: there is no image at {tried}. Put it beside this file, or correct the path.')
