"""The updated map as a map-server YAML file and its image."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from PIL import Image

from kalman_localization.map_update.changes import MapChanges
from kalman_localization.maps.images import open_image
from kalman_localization.maps.plan import Grid
from kalman_localization.text_files import atomic_write, read_yaml

_WALL, _UNKNOWN, _FLOOR = 0, 205, 254
_SHADING = {'mode': 'trinary', 'negate': 0, 'occupied_thresh': 0.65, 'free_thresh': 0.196}
"""The greys of Nav2's map saver, and the keys under which they mean wall, unknown and floor."""


def image_of(path: Path) -> Path:
    """The image that is written with that YAML file."""
    return path.with_suffix('.png')


@contextmanager
def map_writer(path: Path, source: Path) -> Iterator[Callable[[MapChanges], None]]:
    """Opens both files now, and puts them in place if the block ends normally. `source` is the map read."""

    def write(found: MapChanges) -> None:
        grid = found.before
        shading = _shading_in(source) if grid.image else _SHADING
        _painted(found, shading).save(image_file.buffer, 'PNG')
        # The grid's own yaw is zero if the map's is being ignored.
        origin = [*map(float, read_yaml(source)['origin'] if grid.image else grid.origin)]
        placing = {'image': image_of(path).name, 'resolution': grid.resolution, 'origin': origin}
        yaml.safe_dump(placing | shading, file, sort_keys=False, default_flow_style=None, allow_unicode=True)

    with atomic_write(path) as file, atomic_write(image_of(path)) as image_file:
        yield write


def _shading_in(source: Path) -> dict[str, Any]:
    given = _SHADING | read_yaml(source)
    thresholds = {key: float(given[key]) for key in ('occupied_thresh', 'free_thresh')}
    return {'mode': str(given['mode']).lower(), 'negate': int(bool(float(given['negate']))), **thresholds}


def _painted(found: MapChanges, shading: dict[str, Any]) -> Image.Image:
    """The map's own image, so that its greys and colours stay, with the changed cells painted over."""
    pixels = _pixels(found.before)
    wall, floor = _inks(shading)
    for cells, grey in ((found.new, wall), (found.after.free & ~found.before.free, floor)):
        # An image's first row is its top, and a grid's is its bottom.
        pixels[::-1][cells] = (grey, grey, grey, 255) if pixels.ndim == 3 else grey * _levels(pixels)
    return Image.fromarray(pixels)


def _pixels(grid: Grid) -> np.ndarray:
    """Grey of 8 or 16 bits, or else RGBA."""
    if grid.image is None:
        return np.array([_UNKNOWN, _FLOOR, _WALL], np.uint8)[np.where(grid.occupied, 2, grid.free)[::-1]]
    image = open_image(grid.image)
    if image.mode.startswith('I'):
        return np.asarray(image).clip(0, 65535).astype(np.uint16)
    is_grey = image.mode in ('1', 'L') and 'transparency' not in image.info
    return np.array(image.convert('L' if is_grey else 'RGBA'))


def _levels(pixels: np.ndarray) -> int:
    """How many of its greys there are to one of 8 bits."""
    return np.iinfo(pixels.dtype).max // 255


def _inks(shading: dict[str, Any]) -> tuple[int, int]:
    """The greys of wall and floor."""
    if shading['mode'] == 'raw':
        return 100, 0
    floor = _FLOOR if shading['free_thresh'] > 1 / 255 else 255
    return (255 - _WALL, 255 - floor) if shading['negate'] else (_WALL, floor)
