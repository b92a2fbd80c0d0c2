"""Builds the rasters and tables that `index.py` looks walls up in."""

from math import ceil, sqrt

import numpy as np
from scipy.ndimage import distance_transform_edt

from kalman_localization.maps.faces import Faces, cut, grid_faces, segment_faces
from kalman_localization.maps.plan import FloorPlan, Grid, Walls

REACH = 48
"""The rasters know of walls up to this many cells away."""
_TILE = 768
"""They are filled a tile at a time."""
_MARGIN = 16
"""Cells around the outermost walls."""
_CELL, _MOST_CELLS = 0.04, 12e6
"""A wall list is indexed in cells of this size, or in larger ones if there would be more than this many."""
_THICKEST, _BLURRED = 0.45, 18
"""Parallel faces within this many metres, or times a grid's roughness, are the sides of one wall."""
_NOWHERE = 1e12 + 1e12j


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
        if isinstance(plan, Walls):
            self._sharpen(sites)
        self.front, self.gap = self._faces_in_front(np.r_[_NOWHERE, sites])

    def _lay_out_grid(self, grid: Grid) -> tuple[Faces, np.ndarray, np.ndarray]:
        faces, rows, columns = grid_faces(grid)
        self.cell = grid.resolution
        self.axis = grid.resolution * complex(np.exp(1j * grid.origin[2]))
        """One step along a row of the raster, on the map."""
        top, left = int(rows.min()) - _MARGIN, int(columns.min()) - _MARGIN
        self.corner = complex(*grid.origin[:2]) + complex(left, top) * self.axis
        return faces, faces.point, _seed(rows - top, columns - left, np.arange(len(rows)))

    def _lay_out_walls(self, walls: Walls) -> tuple[Faces, np.ndarray, np.ndarray]:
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
        seeds = _seed(cells.imag.astype(int), cells.real.astype(int), stretch)
        return Faces(*(column[whole] for column in faces)), stretches.point, seeds

    def _sharpen(self, sites: np.ndarray) -> None:
        """Where several segments meet in one cell, give each cell around the one that is truly nearest."""
        around = (np.arange(-3, 4) + 1j * np.arange(-3, 4)[:, None]).ravel()
        best = np.full(self.nearest.size, np.inf, np.float32)
        for start in range(0, len(sites), 20_000):
            cells = (sites[start : start + 20_000, None] - self.corner) / self.axis + around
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
        point, normal, half_length = self.faces
        thickest = max(_THICKEST, _BLURRED * self.roughness)
        margin = 0.0 if self.roughness else self.cell
        front = np.repeat(np.arange(len(point), dtype=np.int32), 2)
        gaps = np.zeros(len(front), np.float32)
        for side, sign in enumerate((1, -1)):
            # With floor on this side and none behind, what lies ahead is across a gap, and hides nothing.
            step = 1.5 * sign * self.cell * normal[1:]
            exposed = self._is_floor(sites[1:] + step) & ~self._is_floor(sites[1:] - step)
            open_ = 1 + np.flatnonzero(~exposed)
            for depth in np.arange(0.06, thickest - 0.1, max(0.08, self.cell)):
                other = self._face_at(sites[open_] + sign * depth * normal[open_])
                offset = (sites[open_] - point[other]) * normal[other].conj()
                facing = (normal[other] * normal[open_].conj()).real
                gap = -sign * offset.real * facing
                covers = np.abs(offset.imag) < half_length[other] + self.roughness - margin
                found = (np.abs(facing) > 0.95) & covers & (gap > 0.5 * depth) & (gap < thickest)
                entries = 2 * open_[found] + side
                front[entries], gaps[entries] = other[found], gap[found]
                open_ = open_[~found]
        return front, gaps

    def _distances(self, points: np.ndarray, faces: np.ndarray) -> np.ndarray:
        point, normal, half_length = (column[faces] for column in self.faces)
        offsets = (points - point) * normal.conj()
        return np.hypot(offsets.real, np.maximum(np.abs(offsets.imag) - half_length, 0))

    def _face_at(self, points: np.ndarray) -> np.ndarray:
        cells = (points - self.corner) * (1 / self.axis)
        rows, columns = cells.imag.astype(int), cells.real.astype(int)
        return self.nearest.take(np.ravel_multi_index((rows, columns), self.nearest.shape, mode='clip'))

    def _is_floor(self, points: np.ndarray) -> np.ndarray:
        if isinstance(self._plan, Walls):
            return np.ones(len(points), bool)
        cells = (points - complex(*self._plan.origin[:2])) * (1 / self.axis) + (1 + 1j)
        free = np.pad(self._plan.free, 1)
        return free.take(
            np.ravel_multi_index((cells.imag.astype(int), cells.real.astype(int)), free.shape, 'clip')
        )


def _seed(rows: np.ndarray, columns: np.ndarray, faces: np.ndarray) -> np.ndarray:
    seeds = np.zeros((rows.max(initial=0) + _MARGIN + 1, columns.max(initial=0) + _MARGIN + 1), np.int32)
    seeds[rows, columns] = faces + 1
    return seeds


def _fill(seeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Spread each face's number from its own cells to those nearest to them, in place."""
    empty = seeds == 0
    clearance = np.full(seeds.shape, REACH, np.uint8)
    for row, column in np.ndindex(ceil(seeds.shape[0] / _TILE), ceil(seeds.shape[1] / _TILE)):
        top, left = row * _TILE, column * _TILE
        tile = np.s_[top : top + _TILE, left : left + _TILE]
        down, right = min(top, REACH), min(left, REACH)
        around = np.s_[top - down : top + _TILE + REACH, left - right : left + _TILE + REACH]
        if empty[around].all():
            continue
        source = distance_transform_edt(empty[around], return_distances=False, return_indices=True)
        rows, columns = source[:, down : down + _TILE, right : right + _TILE]
        here = np.ogrid[down : down + rows.shape[0], right : right + rows.shape[1]]
        distance = np.sqrt(((rows - here[0]) ** 2 + (columns - here[1]) ** 2).astype(np.float32))
        seeds[tile] = seeds[around][rows, columns] * (distance < REACH)
        clearance[tile] = np.minimum(distance, REACH)
    # A ray must not slip between two cells of a wall that touch only at a corner.
    rows, columns = np.nonzero(~empty)
    for side in (1, -1):
        touching = ~empty[rows + 1, columns + side]
        clearance[rows[touching] + 1, columns[touching]] = 0
    return seeds, clearance
