"""The nearest marked cell to every cell of a raster: an exact distance transform of limited reach.

SciPy's `distance_transform_edt` gives the same, but takes twice as long, and longer still to load.
Here each cell holds one integer, with a squared distance in its high bits and the mark that is so far away in
its low bits. The minimum of two such keys is the nearer mark, so whole rows are compared at once.
"""

import numpy as np

REACH = 48
"""Marks are found up to this many cells away. Its square must fit in the high bits, with room to add."""
_LOW_BITS = 20
_LOW_MASK = (1 << _LOW_BITS) - 1
_TILE = 256
"""Cells along the side of a tile, which is small enough to stay in the processor's cache."""


def nearest_marks(
    shape: tuple[int, int], rows: np.ndarray, columns: np.ndarray, marks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each cell, the nearest of the `marks` and the whole cells to it; or 0 and `REACH` if none is near.

    Of marks that are equally near, the one in the lowest column wins, and then that in the lowest row. Of
    those in one cell, the last is kept.
    """
    _, order = np.unique((columns * shape[0] + rows)[::-1], return_index=True)
    rows, columns, marks = (values[::-1][order] for values in (rows, columns, marks.astype(np.int32)))
    nearest, distances = np.zeros(shape, np.int32), np.full(shape, REACH, np.uint8)
    for left in range(0, shape[1], _TILE):
        first, last = columns.searchsorted([left - REACH, left + _TILE + REACH])
        band = rows[first:last]
        for top in range(0, shape[0], _TILE):
            near = first + np.flatnonzero((band >= top - REACH) & (band < top + _TILE + REACH))
            if len(near):
                down, across = _reached(rows[near], top), _reached(columns[near], left)
                tile = np.s_[down, across]
                keys = _keys(nearest[tile].shape, rows[near] - down.start, columns[near] - across.start)
                nearest[tile] = np.append(np.int32(0), marks[near]).take(keys & _LOW_MASK)
                distances[tile] = np.sqrt((keys >> _LOW_BITS).astype(np.float32))
    return nearest, distances


def _reached(places: np.ndarray, start: int) -> slice:
    """Along one axis, the part of the tile at `start` that is within reach of marks at these places."""
    return slice(max(start, places.min() - REACH), min(start + _TILE, places.max() + REACH + 1))


def _keys(shape: tuple[int, ...], rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The keys of one tile, for marks in and around it. These count from 1, and 0 is none."""
    keys = np.full((shape[0] + 2 * REACH, shape[1] + 2 * REACH), REACH << _LOW_BITS, np.uint32)
    keys[rows + REACH, columns + REACH] = np.arange(1, len(rows) + 1)
    first, last = int(rows.min()) + REACH, int(rows.max()) + REACH + 1
    # Along the rows, distances add up, so the steps can double. What runs over a row's end is cut off.
    for power in range(REACH.bit_length()):
        _offer(keys[first:last].ravel(), 1 << power, 1 << power)
    keys = keys[:, REACH:-REACH]
    across = keys >> _LOW_BITS
    keys = keys + (across * (across - 1) << _LOW_BITS)
    # Along the columns, their squares do: the square of n is the sum of the first n odd numbers.
    # With each step, the marks spread by a row, and one row less of the margin can still reach the tile.
    for step in range(1, REACH):
        _offer(keys[max(step, first - step) : min(len(keys) - step, last + step)], 1, 2 * step - 1)
    return keys[REACH:-REACH]


def _offer(keys: np.ndarray, step: int, cost: int) -> None:
    """Each key is offered, at a cost, to those `step` before and after it, which keep the least."""
    offers = keys + np.uint32(cost << _LOW_BITS)
    np.minimum(keys[step:], offers[:-step], out=keys[step:])
    np.minimum(keys[:-step], offers[step:], out=keys[:-step])
