"""A floor plan as a bounded number of segments, for markers and drawings."""

from functools import reduce

import numpy as np

from kalman_localization.maps.plan import FloorPlan, Grid, Walls

_LINE_REACH = 10.0
"""Endless lines are drawn this many metres beyond the rest of the map."""


def outline(plan: FloorPlan, most: int = 50_000) -> np.ndarray:
    """At most `most` x 4: x1, y1, x2, y2. To fit, a grid is coarsened and the shortest walls go."""
    segments = (
        _grid_outline(plan, most) if isinstance(plan, Grid) else np.vstack([plan.segments, *_clipped(plan)])
    )
    if len(segments) > most:
        segments = segments[np.argsort(-np.hypot(*(segments[:, 2:] - segments[:, :2]).T))[:most]]
    return segments


def _clipped(walls: Walls) -> list[np.ndarray]:
    """Each endless line, where it passes the segments and the lines' nearest points to the origin."""
    feet = [np.array([-a * c, -b * c]) for a, b, c in walls.lines]
    points = np.vstack([walls.segments.reshape(-1, 2), *feet])
    pieces = []
    for (a, b, _), foot in zip(walls.lines, feet, strict=True):
        direction = np.array([-b, a])
        along = points @ direction
        first, last = along.min() - _LINE_REACH, along.max() + _LINE_REACH
        pieces.append(np.r_[foot + first * direction, foot + last * direction])
    return pieces


def _grid_outline(grid: Grid, most: int) -> np.ndarray:
    """The borders of the occupied cells, joined into straight runs."""
    cells, size = grid.occupied, grid.resolution
    while True:
        level, upright = _run_ends(cells), _run_ends(cells.T)
        if np.count_nonzero(level) + np.count_nonzero(upright) <= 2 * most or cells.size == 1:
            break
        cells, size = coarsened(cells, 2), 2 * size
    (y1, x1), (x2, y2) = np.nonzero(level), np.nonzero(upright)
    ends = np.r_[x1 + 1j * y1, x2 + 1j * y2] * size * np.exp(1j * grid.origin[2]) + complex(*grid.origin[:2])
    return ends.view(float).reshape(-1, 4)


def _run_ends(cells: np.ndarray) -> np.ndarray:
    """The cell corners at which a border between two rows begins or ends."""
    return np.diff(np.diff(np.pad(cells, 1), axis=0), axis=1)


def coarsened(cells: np.ndarray, stride: int) -> np.ndarray:
    """One cell for each square of `stride` cells, set where any of them is, so that thin walls survive."""
    even = np.pad(cells, [(0, -count % stride) for count in cells.shape])
    rows = reduce(np.logical_or, (even[first::stride] for first in range(stride)))
    return reduce(np.logical_or, (rows[:, first::stride] for first in range(stride)))
