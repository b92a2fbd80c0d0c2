"""Builds the rasters and tables that `index.py` looks walls up in."""

from collections.abc import Iterator
from math import sqrt
from typing import NamedTuple

import numpy as np

from kalman_localization.maps.distances import nearest_marks
from kalman_localization.maps.faces import Faces, cut, grid_faces, segment_faces
from kalman_localization.maps.plan import FloorPlan, Grid, Walls

_MARGIN = 16
"""Cells around the outermost walls."""
_CELL, _MOST_CELLS = 0.04, 12e6
"""A wall list is indexed in cells of this size, or in larger ones if there would be more than this many."""
_THICKEST, _BLURRED = 0.45, 18
"""Parallel faces within this many metres, or times a grid's roughness, are the sides of one wall."""
_NOWHERE = 1e12 + 1e12j
_CHUNK = 10_000
"""Faces at a time, so that the arrays stay in the processor's cache."""


class _Seeds(NamedTuple):
    """The cells that the faces pass through."""

    rows: np.ndarray
    columns: np.ndarray
    faces: np.ndarray


class Tables:
    """A raster over the map that holds, for each cell, the nearest face and how far away that is."""

    def __init__(self, plan: FloorPlan) -> None:
        self._plan = plan
        self.roughness = 0.5 * plan.resolution if isinstance(plan, Grid) else 0.0
        """How far a face may be from the wall that it stands for (m)."""
        faces, sites, seeds = (
            self._lay_out_grid(plan) if isinstance(plan, Grid) else self._lay_out_walls(plan)
        )
        self.faces = Faces(np.r_[_NOWHERE, faces.point], np.r_[1, faces.normal], np.r_[0, faces.half_length])
        """Face 0 stands for "no wall near"."""
        self.nearest, self.clearance = _fill(seeds)
        """For each cell, the number of the nearest face, and the whole cells to it."""
        if isinstance(plan, Walls):
            self._sharpen(sites)
        self.front, self.gap = self._faces_in_front(np.r_[_NOWHERE, sites])

    def _lay_out_grid(self, grid: Grid) -> tuple[Faces, np.ndarray, _Seeds]:
        faces, rows, columns = grid_faces(grid)
        self.cell = grid.resolution
        self.axis = grid.resolution * complex(np.exp(1j * grid.origin[2]))
        """One step along a row of the raster, on the map."""
        top, left = int(rows.min()) - _MARGIN, int(columns.min()) - _MARGIN
        self.corner = complex(*grid.origin[:2]) + complex(left, top) * self.axis
        return faces, faces.point, _Seeds(rows - top, columns - left, np.arange(len(rows)))

    def _lay_out_walls(self, walls: Walls) -> tuple[Faces, np.ndarray, _Seeds]:
        faces = segment_faces(walls.segments)
        ends = walls.segments.reshape(-1, 2) if len(walls.segments) else np.zeros((1, 2))
        size = np.ptp(ends, axis=0)
        self.cell = float(max(_CELL, sqrt(size.prod() / _MOST_CELLS), size.max() / 1e5))
        self.axis = complex(self.cell)
        self.corner = complex(*ends.min(axis=0)) - (_MARGIN + 0.5) * (1 + 1j) * self.cell
        # What hides a long face differs along it, so it is listed once for each stretch.
        stretches, whole = cut(faces, 3 * self.cell)
        dots, stretch = cut(stretches, self.cell / 2)
        cells = (dots.point - self.corner) / self.axis
        seeds = _Seeds(cells.imag.astype(int), cells.real.astype(int), stretch)
        return Faces(*(column[whole] for column in faces)), stretches.point, seeds

    def _sharpen(self, sites: np.ndarray) -> None:
        """Where several segments meet in one cell, give each cell around the one that is truly nearest."""
        around = (np.arange(-3, 4) + 1j * np.arange(-3, 4)[:, None]).ravel()
        best = np.full(self.nearest.size, np.inf, np.float32)
        count = _CHUNK // len(around)
        for start in range(0, len(sites), count):
            cells = (sites[start : start + count, None] - self.corner) / self.axis + around
            rows, columns = cells.imag.astype(int).ravel(), cells.real.astype(int).ravel()
            faces = start + 1 + np.arange(len(rows)) // len(around)
            centres = self.corner + (columns + 0.5 + 1j * (rows + 0.5)) * self.axis
            # A tie between stretches of one segment goes to the nearer stretch.
            distances = self._distances(centres, faces) + 1e-3 * np.abs(centres - sites[faces - 1])
            places = np.ravel_multi_index((rows, columns), self.nearest.shape)
            order = np.argsort(-distances)
            order = order[distances[order] < best[places[order]]]
            best[places[order]], self.nearest.ravel()[places[order]] = distances[order], faces[order]

    def _faces_in_front(self, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each face, from its normal's side and from the other: what hides it, and the gap."""
        front = np.repeat(np.arange(len(sites), dtype=np.int32), 2).reshape(-1, 2)
        gaps = np.zeros(front.shape, np.float32)
        for start in range(1, len(sites), _CHUNK):
            faces = np.arange(start, min(start + _CHUNK, len(sites)))
            step = 1.5 * self.cell * self.faces.normal[faces]
            floor = self._is_floor(sites[faces] + step), self._is_floor(sites[faces] - step)
            for side, sign in enumerate((1, -1)):
                # With floor on this side and none behind, what lies ahead is across a gap, and hides nothing.
                exposed = floor[side] & ~floor[1 - side]
                for hidden, other, gap in self._look_ahead(faces[~exposed], sites, sign):
                    front[hidden, side], gaps[hidden, side] = other, gap
        return front.ravel(), gaps.ravel()

    def _look_ahead(
        self, faces: np.ndarray, sites: np.ndarray, sign: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Depth by depth along the normals: the faces that meet a parallel one, that one, and the gap."""
        point, normal, half_length = self.faces
        thickest = max(_THICKEST, _BLURRED * self.roughness)
        margin = 0.0 if self.roughness else self.cell
        for depth in np.arange(0.06, thickest - 0.1, max(0.08, self.cell)):
            site, own_normal = sites[faces], normal[faces]
            other = _values_at(
                self.nearest, (site + sign * depth * own_normal - self.corner) * (1 / self.axis)
            )
            other_normal = normal.take(other)
            offset = (site - point.take(other)) * other_normal.conj()
            facing = (other_normal * own_normal.conj()).real
            gap = -sign * offset.real * facing
            covers = np.abs(offset.imag) < half_length.take(other) + self.roughness - margin
            found = (np.abs(facing) > 0.95) & covers & (gap > 0.5 * depth) & (gap < thickest)
            yield faces[found], other[found], gap[found]
            faces = faces[~found]

    def _distances(self, points: np.ndarray, faces: np.ndarray) -> np.ndarray:
        point, normal, half_length = (column[faces] for column in self.faces)
        offsets = (points - point) * normal.conj()
        return np.hypot(offsets.real, np.maximum(np.abs(offsets.imag) - half_length, 0))

    def _is_floor(self, points: np.ndarray) -> np.ndarray:
        if isinstance(self._plan, Walls):
            return np.ones(len(points), bool)
        cells = (points - complex(*self._plan.origin[:2])) * (1 / self.axis)
        height, width = self._plan.free.shape
        inside = (cells.real >= 0) & (cells.real < width) & (cells.imag >= 0) & (cells.imag < height)
        return inside & _values_at(self._plan.free, cells)


def _values_at(raster: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """`cells` are column + i row. Beyond the raster, its edge goes on."""
    rows, columns = cells.imag.astype(int), cells.real.astype(int)
    return raster.take(np.ravel_multi_index((rows, columns), raster.shape, mode='clip'))


def _fill(seeds: _Seeds) -> tuple[np.ndarray, np.ndarray]:
    rows, columns, faces = seeds
    shape = rows.max(initial=0) + _MARGIN + 1, columns.max(initial=0) + _MARGIN + 1
    nearest, clearance = nearest_marks(shape, rows, columns, faces + 1)
    # A ray must not slip between two cells of a wall that touch only at a corner.
    touching = (clearance[rows + 1, columns - 1] == 0) | (clearance[rows + 1, columns + 1] == 0)
    clearance[rows[touching] + 1, columns[touching]] = 0
    return nearest, clearance
