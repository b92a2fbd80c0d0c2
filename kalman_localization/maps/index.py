"""Ray casts and nearest-wall look-ups whose cost does not depend on the size of the map."""

from math import ceil, sqrt
from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt

from kalman_localization.maps.faces import Faces, cut, grid_faces, segment_faces
from kalman_localization.maps.plan import FloorPlan, Grid, Walls

_MARGIN = 16
"""Cells around the outermost walls."""
_TILE, _REACH = 768, 48
"""The tables are filled a tile at a time, and know of walls up to `_REACH` cells away."""
_CELL, _MOST_CELLS = 0.04, 12e6
"""A wall list is indexed in cells of this size, or in larger ones if there would be more than this many."""
_THICKEST, _BLURRED = 0.45, 18
"""Parallel faces within this many metres, or times a grid's roughness, are the sides of one wall."""
_BEHIND, _GRAZING = 0.25, 0.15
"""A beam has passed a face if it ends this far (m) behind it, though the face be this far (rad) askew."""
_STRIDES = np.r_[0.0, np.maximum(np.arange(1, _REACH + 1) - 0.7, 0.7)].astype(np.float32)
"""How many cells a ray may go on at each clearance."""
_MOST_STRIDES, _STRIDES_AT_ONCE = 40, 4
"""A beam that needs more strides than this runs along a wall, and not through it."""
_NOWHERE = 1e12 + 1e12j


class Hit(NamedTuple):
    """Where a ray meets a face."""

    distance: float
    point: complex
    """The middle of the face."""
    normal: complex
    half_length: float


class WallIndex:
    """A raster over the map that holds, for each cell, the nearest face and how far away that is."""

    def __init__(self, plan: FloorPlan) -> None:
        self.plan = plan
        self.roughness = 0.5 * plan.resolution if isinstance(plan, Grid) else 0.0
        """How far a face may be from the wall that it stands for (m)."""
        faces, sites, seeds = (
            self._lay_out_grid(plan) if isinstance(plan, Grid) else self._lay_out_walls(plan)
        )
        self._lines = (
            [] if isinstance(plan, Grid) else [(-c * complex(a, b), complex(a, b)) for a, b, c in plan.lines]
        )
        # Face 0 stands for "no wall near".
        self._faces = Faces(np.r_[_NOWHERE, faces.point], np.r_[1, faces.normal], np.r_[0, faces.half_length])
        self._nearest, self.clearance = _fill(seeds)
        """Whole cells from each cell to the nearest wall."""
        if isinstance(plan, Walls):
            self._sharpen(sites)
        self._front, self._gap = self._faces_in_front(np.r_[_NOWHERE, sites])
        # Indexing a memoryview gives plain numbers, several times as fast as indexing an array.
        self._views = tuple(
            table.ravel().data
            for table in (
                self.clearance,
                self._nearest,
                self._faces.point.view(float),
                self._faces.normal.view(float),
                self._faces.half_length,
            )
        )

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
        best = np.full(self._nearest.size, np.inf, np.float32)
        for start in range(0, len(sites), 20_000):
            cells = (sites[start : start + 20_000, None] - self.corner) / self.axis + around
            rows, columns = cells.imag.astype(int).ravel(), cells.real.astype(int).ravel()
            faces = start + 1 + np.arange(len(rows)) // len(around)
            centres = self.corner + (columns + 0.5 + 1j * (rows + 0.5)) * self.axis
            # A tie between stretches of one segment goes to the nearer stretch.
            distances = np.abs(self._offsets(centres, faces)) + 1e-3 * np.abs(centres - sites[faces - 1])
            places = np.ravel_multi_index((rows, columns), self._nearest.shape)
            order = np.argsort(-distances)
            order = order[distances[order] < best[places[order]]]
            best[places[order]], self._nearest.ravel()[places[order]] = distances[order], faces[order]

    def _offsets(self, points: np.ndarray, faces: np.ndarray) -> np.ndarray:
        """From the nearest point of each face to each point; never quite zero."""
        point, normal, half_length = self._faces
        normals, half_lengths = normal.take(faces), half_length.take(faces)
        offsets = (points - point.take(faces)) * normals.conj()
        along = offsets.imag
        along -= np.minimum(np.maximum(along, -half_lengths), half_lengths)
        offsets += 1e-12
        offsets *= normals
        return offsets

    def _faces_in_front(self, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each face, from its normal's side and from the other: what hides it, and the gap."""
        point, normal, half_length = self._faces
        thickest = max(_THICKEST, _BLURRED * self.roughness)
        margin = 0.0 if self.roughness else self.cell
        front = np.repeat(np.arange(len(point), dtype=np.int32), 2)
        gaps = np.zeros(len(front), np.float32)
        for side, sign in enumerate((1, -1)):
            # With floor on this side and none behind, what lies ahead is across a gap, and hides nothing.
            step = 1.5 * sign * self.cell * normal[1:]
            exposed = self.may_be_free(sites[1:] + step) & ~self.may_be_free(sites[1:] - step)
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

    def _face_at(self, points: np.ndarray) -> np.ndarray:
        cells = ((points - self.corner) * (1 / self.axis)).view(float).astype(np.intp)
        columns, rows = cells[0::2], cells[1::2]
        return self._nearest.take(np.ravel_multi_index((rows, columns), self._nearest.shape, mode='clip'))

    def nearest(self, points: np.ndarray, origin: complex | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point's distance from the nearest face that a sensor at `origin` could see, and the unit
        vector along which that distance grows. Far from every wall, the distance is huge.
        """
        point, normal, _ = self._faces
        face = self._face_at(points)
        side = ((origin - point.take(face)) * normal.take(face).conj()).real
        entry = 2 * face + (side < 0)
        # A sensor between the two faces is in a narrow passage, and neither hides the other.
        offsets = self._offsets(
            points, np.where(np.abs(side) > self._gap.take(entry), self._front.take(entry), face)
        )
        for line_point, line_normal in self._lines:
            to_line = (((points - line_point) / line_normal).real + 1e-12) * line_normal
            offsets = np.where(np.abs(to_line) < np.abs(offsets), to_line, offsets)
        distances = np.abs(offsets)
        return distances, offsets * (1 / distances)

    def may_be_free(self, points: np.ndarray) -> np.ndarray:
        """False where the map is known to be solid, or was never seen."""
        if isinstance(self.plan, Walls):
            return np.ones(len(points), bool)
        return self._cells_at(self.plan, self.plan.free, points)

    def is_solid(self, points: np.ndarray) -> np.ndarray:
        """True in the occupied cells of a grid."""
        if isinstance(self.plan, Walls):
            return np.zeros(len(points), bool)
        return self._cells_at(self.plan, self.plan.occupied, points)

    def _cells_at(self, grid: Grid, layer: np.ndarray, points: np.ndarray) -> np.ndarray:
        cells = np.floor(((points - complex(*grid.origin[:2])) * (1 / self.axis)).view(float)).astype(np.intp)
        rows, columns = cells[1::2], cells[0::2]
        inside = (rows.view(np.uintp) < layer.shape[0]) & (columns.view(np.uintp) < layer.shape[1])
        return inside & layer.take(rows * layer.shape[1] + columns, mode='clip')

    def crosses(self, origins: complex | np.ndarray, ends: np.ndarray) -> np.ndarray:
        """At what share of its length each beam meets a wall that it ends well behind; 0 if there is none."""
        lengths = np.abs(ends - origins) + 1e-12
        directions = (ends - origins) / lengths
        distances, normals = self.cast_all(ends - lengths * directions, directions, lengths - _BEHIND)
        distances = np.minimum(distances, lengths)
        behind = (lengths - distances) * (np.abs((directions * normals.conj()).real) - _GRAZING) > _BEHIND
        return behind * np.maximum(distances, self.cell) / lengths

    def cast_all(
        self, origins: np.ndarray, directions: np.ndarray, limits: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """`cast` for many rays, to within a cell at a wall's end: distances (inf for none), and normals."""
        distances = self._march_all(origins, directions, limits)
        faces = self._face_at(origins + np.minimum(distances, limits) * directions)
        normals = self._faces.normal.take(faces)
        slopes = (directions * normals.conj()).real + 1e-12
        exact = ((self._faces.point.take(faces) - origins) * normals.conj()).real / slopes
        distances = np.clip(exact, distances - self.cell, distances + 2 * self.cell)
        for point, normal in self._lines:
            to_line = ((point - origins) / normal).real / ((directions / normal).real + 1e-12)
            nearer = (to_line > 0) & (to_line < np.minimum(distances, limits))
            distances[nearer], normals[nearer] = to_line[nearer], normal
        return distances, normals

    def _march_all(self, origins: np.ndarray, directions: np.ndarray, limits: np.ndarray) -> np.ndarray:
        """Stride by the clearance. Rays that have arrived stand still, and are put aside now and then."""
        points = ((origins - self.corner) * (1 / self.axis)).astype(np.complex64)
        steps = (directions * (self.cell / self.axis)).astype(np.complex64)
        rays, left, spare = (
            np.arange(len(points)),
            (limits / self.cell).astype(np.float32),
            np.zeros(len(points)),
        )
        for _ in range(_MOST_STRIDES // _STRIDES_AT_ONCE):
            for _ in range(_STRIDES_AT_ONCE):
                cells = points.view(np.float32).astype(np.intp)
                cells = np.ravel_multi_index((cells[1::2], cells[0::2]), self.clearance.shape, 'clip')
                strides = _STRIDES.take(self.clearance.take(cells))
                points += strides * steps
                left -= strides
            spare[rays] = left * (strides == 0)
            going = ((strides > 0) & (left > 0)).nonzero()[0]
            if not len(going):
                break
            rays, points, steps, left = rays[going], points[going], steps[going], left[going]
        return np.where(spare > 0, limits - spare * self.cell, np.inf)

    def cast(self, origin: complex, direction: complex, limit: float) -> Hit | None:
        """The first face along a unit direction within `limit` metres."""
        hit = None
        for point, normal in self._lines:
            slope = (direction / normal).real
            if slope and 0 < (distance := ((point - origin) / normal).real / slope) < limit:
                hit, limit = Hit(distance, point, normal, np.inf), distance
        return self._march(origin, direction, limit) or hit

    def _march(self, origin: complex, direction: complex, limit: float) -> Hit | None:
        """Stride by the clearance, and test the nearest face wherever there is little."""
        clearance, nearest, points, normals, half_lengths = self._views
        height, width = self.clearance.shape
        cell = self.cell
        start, step = (origin - self.corner) / self.axis, direction * cell / self.axis
        x0, y0, dx, dy = start.real, start.imag, step.real, step.imag
        t, end = 0.0, limit / cell
        if not (0 <= x0 < width and 0 <= y0 < height):
            t = max(_entry(x0, dx, width), _entry(y0, dy, height)) + 0.01
        while t < end:
            x, y = x0 + t * dx, y0 + t * dy
            if not (0 <= x < width and 0 <= y < height):
                break
            index = int(y) * width + int(x)
            free = clearance[index]
            if free > 1:
                t += free - 1
                continue
            face = nearest[index]
            point = complex(points[2 * face], points[2 * face + 1])
            normal = complex(normals[2 * face], normals[2 * face + 1])
            local, slope = (origin - point) / normal, direction / normal
            if slope.real:
                distance = -local.real / slope.real
                along = local.imag + distance * slope.imag
                if (
                    0 < distance < limit
                    and distance < (t + 2) * cell
                    and abs(along) <= half_lengths[face] + 0.1 * cell
                ):
                    return Hit(distance, point, normal, half_lengths[face])
            t += 0.7
        return None


def _entry(start: float, step: float, size: int) -> float:
    """When a ray enters 0..size along one axis; 0 if it never does, or is there already."""
    return max(0.0, ((0 if step > 0 else size) - start) / step) if step else 0.0


def _seed(rows: np.ndarray, columns: np.ndarray, faces: np.ndarray) -> np.ndarray:
    seeds = np.zeros((rows.max(initial=0) + _MARGIN + 1, columns.max(initial=0) + _MARGIN + 1), np.int32)
    seeds[rows, columns] = faces + 1
    return seeds


def _fill(seeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Spread each face's number from its own cells to those nearest to them, in place."""
    empty = seeds == 0
    clearance = np.full(seeds.shape, _REACH, np.uint8)
    for row, column in np.ndindex(ceil(seeds.shape[0] / _TILE), ceil(seeds.shape[1] / _TILE)):
        top, left = row * _TILE, column * _TILE
        tile = np.s_[top : top + _TILE, left : left + _TILE]
        down, right = min(top, _REACH), min(left, _REACH)
        around = np.s_[top - down : top + _TILE + _REACH, left - right : left + _TILE + _REACH]
        if empty[around].all():
            continue
        source = distance_transform_edt(empty[around], return_distances=False, return_indices=True)
        rows, columns = source[:, down : down + _TILE, right : right + _TILE]
        here = np.ogrid[down : down + rows.shape[0], right : right + rows.shape[1]]
        distance = np.sqrt(((rows - here[0]) ** 2 + (columns - here[1]) ** 2).astype(np.float32))
        seeds[tile] = seeds[around][rows, columns] * (distance < _REACH)
        clearance[tile] = np.minimum(distance, _REACH)
    # A ray must not slip between two cells of a wall that touch only at a corner.
    rows, columns = np.nonzero(~empty)
    for side in (1, -1):
        touching = ~empty[rows + 1, columns + side]
        clearance[rows[touching] + 1, columns[touching]] = 0
    return seeds, clearance
