"""Any floor plan as cells, and the arithmetic of cells."""

from math import ceil, sqrt

import numpy as np

from kalman_localization.maps.outline import outline
from kalman_localization.maps.plan import FloorPlan, Grid

CELL = 0.05
"""The side of a cell that is fine enough to navigate by, and the usual one of SLAM maps (m)."""
_MARGIN = 2.0
"""Floor around the outermost walls, which need not enclose the robot (m)."""
_MOST_CELLS = 16e6
"""A larger site gets larger cells."""


def as_grid(plan: FloorPlan) -> Grid:
    """A grid as it is. Walls are drawn one cell thick, and the rest is free."""
    if isinstance(plan, Grid):
        return plan
    segments = outline(plan, most=len(plan.segments) + len(plan.lines))
    ends = segments[:, 0::2] + 1j * segments[:, 1::2]
    width, height = np.ptp(ends.real) + 2 * _MARGIN, np.ptp(ends.imag) + 2 * _MARGIN
    cell = CELL * ceil(sqrt(width * height / _MOST_CELLS) / CELL)
    # The half puts walls at round coordinates through the centres of cells, not along their edges.
    x, y = (np.floor((np.array([ends.real.min(), ends.imag.min()]) - _MARGIN) / cell) - 0.5) * cell
    occupied = np.zeros((ceil(height / cell) + 2, ceil(width / cell) + 2), bool)
    for start, stop in (ends - complex(x, y)) / cell:
        points = np.linspace(start, stop, ceil(4 * abs(stop - start)) + 1)
        occupied[points.imag.astype(int), points.real.astype(int)] = True
    return Grid(occupied, ~occupied, cell, (round(float(x), 6), round(float(y), 6), 0.0))


def bounds(cells: np.ndarray, margin: int = 0) -> tuple[slice, slice]:
    """The rows and columns that hold every cell that is set, of which there must be one."""
    rows, columns = (np.flatnonzero(cells.any(axis=axis)) for axis in (1, 0))
    top, left = max(int(rows[0]) - margin, 0), max(int(columns[0]) - margin, 0)
    return np.s_[top : rows[-1] + 1 + margin, left : columns[-1] + 1 + margin]


def disc(radius: float) -> np.ndarray:
    """The cells within that many of the middle one, as a square mask."""
    steps = np.arange(-round(radius), round(radius) + 1)
    return np.hypot(steps, steps[:, None]) <= round(radius) + 0.5


def refined(cells: np.ndarray, stride: int, shape: tuple[int, ...]) -> np.ndarray:
    """Back from `coarsened` to a grid of that shape."""
    return cells.repeat(stride, axis=0).repeat(stride, axis=1)[: shape[0], : shape[1]]
