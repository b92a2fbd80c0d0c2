"""Occupancy values, from an image or the `map` topic, as a grid of walls and free space."""

from dataclasses import replace

import numpy as np

from kalman_localization.errors import InputError
from kalman_localization.geometry import Pose
from kalman_localization.maps.checks import number
from kalman_localization.maps.plan import Grid

MAX_CELLS = 64_000_000
TOO_LARGE = (
    f'over the limit of {MAX_CELLS / 1e6:g} million cells. Crop the map, or save it at a coarser resolution.'
)
FINEST, COARSEST = 1e-3, 10.0
OCCUPIED_FROM, FREE_UP_TO = 65, 25
"""Percent, as in Nav2's map saver. They matter only for graded values: most maps hold just 0, 100 and -1."""
_NO_YAW = 1e-6
"""Radians: a millimetre in a kilometre."""


def check_size(width: int, height: int, source: str) -> None:
    """Refuse a grid that is empty, or too large to index."""
    if width * height == 0:
        raise InputError(f'{source}: the map is empty ({width} x {height} cells).')
    if width * height > MAX_CELLS:
        raise InputError(f'{source}: {width} x {height} cells are {TOO_LARGE}')


def checked_resolution(value: object, what: str) -> float:
    """The side of a cell in metres."""
    resolution = number(value, what)
    if not FINEST <= resolution <= COARSEST:
        raise InputError(f'{what}: {resolution:g} is not between {FINEST:g} and {COARSEST:g} m a cell.')
    return resolution


def classify(percent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which values are occupied, and which free. Those outside 0 to 100 are unknown."""
    return (percent >= OCCUPIED_FROM) & (percent <= 100), (percent >= 0) & (percent <= FREE_UP_TO)


def grid_from_cells(
    values: np.ndarray, resolution: float, origin: Pose, source: str = 'The map topic'
) -> Grid:
    """The grid of a nav_msgs/OccupancyGrid, whose data is given as rows x columns."""
    values = np.asarray(values)
    if values.ndim != 2:
        raise InputError(f'{source}: the cells need rows and columns, not the shape {values.shape}.')
    check_size(values.shape[1], values.shape[0], source)
    resolution = checked_resolution(resolution, f'{source}: resolution')
    x, y, yaw = (number(value, f'{source}: origin') for value in origin)
    occupied, free = classify(values)
    if not occupied.any():
        raise InputError(
            f'{source}: no cell is occupied: the threshold is {OCCUPIED_FROM} (of 100) and cells run from '
            f'{values.min()} to {values.max()}. Check occupied_thresh and negate in the YAML file of the map.'
        )
    return Grid(occupied, free, resolution, (x, y, yaw))


def oriented(grid: Grid, ignore_yaw: bool) -> Grid:
    """RViz turns a map by the yaw of its origin, and Nav2's costmaps do not. Either way a note says so."""
    x, y, yaw = grid.origin
    if abs(yaw) < _NO_YAW:
        return grid
    if ignore_yaw:
        note = (
            f"The origin's yaw of {yaw:g} rad is ignored, as in Nav2's costmaps. RViz draws the map turned "
            'by it: set it to 0 in the YAML file of the map.'
        )
        return replace(grid, origin=(x, y, 0.0), notes=(*grid.notes, note))
    note = (
        f"The map is turned by its origin's yaw of {yaw:g} rad, which Nav2's costmaps and AMCL ignore. "
        'With Nav2, set ignore_map_yaw.'
    )
    return replace(grid, notes=(*grid.notes, note))
