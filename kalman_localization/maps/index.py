"""Ray casts and nearest-wall look-ups whose cost does not depend on the size of the map."""

from typing import NamedTuple

import numpy as np

from kalman_localization.maps.distances import REACH
from kalman_localization.maps.plan import FloorPlan, Grid, Walls
from kalman_localization.maps.tables import Tables

_BEHIND, _GRAZING = 0.25, 0.15
"""A beam has passed a face if it ends this far (m) behind it, though the face be this far (rad) askew."""
_STRIDES = np.r_[0.0, np.maximum(np.arange(1, REACH + 1) - 0.7, 0.7)].astype(np.float32)
"""How many cells a ray may go on at each clearance."""
_MOST_STRIDES, _STRIDES_AT_ONCE = 40, 8
"""A beam that needs more strides than this runs along a wall, and not through it."""
# Two maps are compared within this distance of the robot (m)...
_COMPARED_RADIUS = 8.0
# ...at points this far apart (m).
_COMPARED_STEP = 0.1
# They resemble each other if less than this share of the points near walls have changed.
_CHANGED = 0.1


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
        tables = Tables(plan)
        self.roughness = tables.roughness
        """How far a face may be from the wall that it stands for (m)."""
        self.cell, self.corner, self.axis = tables.cell, tables.corner, tables.axis
        """The raster on the map: a cell's size, the first cell's corner, and one step along a row."""
        self.clearance = tables.clearance
        """Whole cells from each cell to the nearest wall."""
        self._faces, self._nearest = tables.faces, tables.nearest
        self._front, self._gap = tables.front, tables.gap
        self._lines = (
            [] if isinstance(plan, Grid) else [(-c * complex(a, b), complex(a, b)) for a, b, c in plan.lines]
        )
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

    def _cell_at(self, points: np.ndarray) -> np.ndarray:
        cells = ((points - self.corner) * (1 / self.axis)).view(float).astype(np.intp)
        return np.ravel_multi_index((cells[1::2], cells[0::2]), self._nearest.shape, 'clip')

    def _face_at(self, points: np.ndarray) -> np.ndarray:
        return self._nearest.take(self._cell_at(points))

    def is_near(self, points: np.ndarray, distance: float) -> np.ndarray:
        """Whether any wall is that near, to within a cell. Several times as fast as `nearest`."""
        near = self.clearance.take(self._cell_at(points)) <= int(distance / self.cell)
        for point, normal in self._lines:
            near |= np.abs(((points - point) / normal).real) < distance
        return near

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

    def resembles(self, other: 'WallIndex', centre: complex) -> bool:
        """Whether the two maps have nearly the same walls around that point."""
        steps = np.arange(-_COMPARED_RADIUS, _COMPARED_RADIUS, _COMPARED_STEP)
        points = (centre + steps[:, None] + 1j * steps).ravel()
        here, there = (walls.nearest(points, points)[0] for walls in (self, other))
        is_near = np.minimum(here, there) < 2 * _COMPARED_STEP
        return is_near.any() and bool(np.mean(np.abs(here - there)[is_near] > _COMPARED_STEP / 2) < _CHANGED)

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
