"""From the votes to what is new and what is gone."""

from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from kalman_localization.map_update.evidence import TOLERANCE, Evidence
from kalman_localization.map_update.raster import bounds, refined
from kalman_localization.maps.outline import coarsened
from kalman_localization.maps.plan import Grid

_SOLID = 6
"""The lead in votes for a cell that shows something to have stayed. Who walks along gets up to five."""
_CLEAR = 2
"""The lead against that shows it to be empty. It can be less, as nothing walks past and leaves a hole."""
_LEAST_ECHOES = 2
"""One echo in a cell may be a stray."""
_SAME_THING = 0.3
"""Changed cells this near each other are one change (m)."""
_SMALLEST = 0.25
"""A change that is shorter than this may be a chair's leg, or noise (m)."""
_BEHIND = 0.6
"""Unknown space is filled in only this far behind a wall that is gone, so that no hole is left (m)."""


class Change(NamedTuple):
    kind: str
    """`new` or `gone`."""
    centre: complex
    size: tuple[float, float]
    """Along the map's x and y (m)."""

    def place(self) -> str:
        (width, height), (x, y) = self.size, np.round([self.centre.real, self.centre.imag], 1) + 0.0
        return f'{width:.1f} x {height:.1f} m at ({x:.1f}, {y:.1f})'


class MapChanges(NamedTuple):
    before: Grid
    after: Grid
    changes: list[Change]
    """The largest first."""
    views: int
    """How many were counted. With none, nothing is known of the map."""

    @property
    def new(self) -> np.ndarray:
        return self.after.occupied & ~self.before.occupied

    @property
    def gone(self) -> np.ndarray:
        return self.before.occupied & ~self.after.occupied

    def sentence(self) -> str:
        if not self.views:
            return 'Not checked: the robot never moved with a pose that was trusted.'
        if not self.changes:
            return 'No change was seen while the pose was trusted.'
        new = sum(change.kind == 'new' for change in self.changes)
        return f'Out of date in {len(self.changes)} place(s): {new} new, {len(self.changes) - new} gone.'


def find_changes(evidence: Evidence) -> MapChanges:
    """At the end of a run."""
    evidence.finish()
    grid, stride, cell = _known_map(evidence), evidence.stride, evidence.cell
    if not evidence.votes.any():
        return MapChanges(grid, grid, [], evidence.views)
    seen = bounds(evidence.votes, margin=ceil(_BEHIND / cell))
    window = tuple(slice(stride * span.start, stride * span.stop) for span in seen)
    corner = complex(*grid.origin[:2]) + complex(seen[1].start, seen[0].start) * evidence.axis
    walls, floor = coarsened(grid.occupied[window], stride), coarsened(grid.free[window], stride)
    votes, echoes = evidence.votes[seen], evidence.echoes[seen]

    clear = votes <= -_CLEAR
    gone, gone_changes = _things('gone', _seen_through(walls, clear, evidence), corner, evidence.axis)
    uncovered = _near(gone, _BEHIND / cell)
    surfaces = _surfaces(votes, echoes) & (floor | uncovered) & ~(walls & ~gone)
    slack = TOLERANCE / cell + 1
    new, new_changes = _things('new', surfaces & ~_near(walls & ~gone, slack), corner, evidence.axis)
    new |= surfaces & _near(new, slack)  # Right up to the walls that it meets.

    occupied, free = grid.occupied.copy(), grid.free.copy()
    for cells, is_wall in ((gone | (uncovered & clear & ~walls), False), (new, True)):
        fine = refined(cells, stride, free[window].shape)
        occupied[window][fine], free[window][fine] = is_wall, not is_wall
    changes = sorted(gone_changes + new_changes, key=lambda change: -sum(change.size))
    return MapChanges(grid, replace(grid, occupied=occupied, free=free), changes, evidence.views)


def _known_map(evidence: Evidence) -> Grid:
    """A wall list does not say where the floor is. What is walled off from the robot is unknown."""
    grid = evidence.grid
    if isinstance(evidence.plan, Grid) or not evidence.visited.any():
        return grid
    return replace(grid, free=ndimage.binary_propagation(evidence.visited & grid.free, mask=grid.free))


def _seen_through(walls: np.ndarray, clear: np.ndarray, evidence: Evidence) -> np.ndarray:
    """A beam that grazes a wall crosses its cells too, so there must be clear space all around."""
    certain = walls & ndimage.binary_erosion(clear, evidence.footprint)
    return walls & clear & _near(certain, 2 * TOLERANCE / evidence.cell)


def _surfaces(votes: np.ndarray, echoes: np.ndarray) -> np.ndarray:
    """The cells that stayed occupied, thinned to where most of the echoes were."""
    is_ridge = echoes > ndimage.maximum_filter(echoes, size=3) // 2
    return (votes >= _SOLID) & (echoes >= _LEAST_ECHOES) & is_ridge


def _things(kind: str, cells: np.ndarray, corner: complex, axis: complex) -> tuple[np.ndarray, list[Change]]:
    """The cells that are part of something large enough, and those things. `axis` is a step along a row."""
    cell = abs(axis)
    labels, _ = ndimage.label(_near(cells, _SAME_THING / 2 / cell))
    labels *= cells
    kept, changes = np.zeros_like(cells), []
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        own = labels[box] == label
        rows, columns = np.nonzero(own)
        if len(rows) * cell < _SMALLEST:
            continue
        centres = columns + box[1].start + 0.5 + 1j * (rows + box[0].start + 0.5)
        points = corner + centres * axis
        low, high = (complex(end(points.real), end(points.imag)) for end in (np.min, np.max))
        size = (high - low).real + cell, (high - low).imag + cell
        if max(size) >= _SMALLEST:
            kept[box] |= own
            changes.append(Change(kind, (low + high) / 2, size))
    return kept, changes


def _near(cells: np.ndarray, reach: float) -> np.ndarray:
    """The cells within that many rows and columns of a set one."""
    return ndimage.maximum_filter(cells, size=2 * max(round(reach), 1) + 1)
