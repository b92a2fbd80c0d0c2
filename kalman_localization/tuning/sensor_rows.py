"""Each sensor's readings, compared with the map from a given path and linearised there."""

from typing import NamedTuple

import numpy as np

from kalman_localization.maps.index import WallIndex
from kalman_localization.maps.plan import Line
from kalman_localization.models.readings import Range
from kalman_localization.models.scan_match import Beams
from kalman_localization.models.wall_distance import named_wall, wall_in_cone
from kalman_localization.tuning.likelihood import FIRST_ON_WALL, wall_probability

_LOOK_PAST = 1.5
"""A wall is looked for this far beyond an echo (m), so that a large bias or clutter shows as a misfit."""
_STEEPEST = 3.0
"""The tangent of incidence beyond which a range is too far from linear."""
_SQUARE_ON = 0.5
"""The cosine of incidence from which a beam says more about its range than about the wall's place."""
_UNMEASURED = 0.01
"""A direction with less than one beam and this share of the others has only the walls' roughness to go by."""
_LEVER = np.array([1.0, 1.0, 2.0])
"""Metres for each unit of x, y and yaw, so that directions can be compared."""
_FARTHEST_MISS = 10.0
"""A beam with no wall near it has a huge miss, which even its tiny weight would not cancel (m)."""
_FIRST_SCATTER, _WEIGHINGS = 0.1, 5
"""The beams' scatter about the walls is found from this guess (m), in so many rounds."""


class Measured(NamedTuple):
    """Scalar measurements in metres, with their derivatives."""

    reading: np.ndarray
    """The index of the reading that each comes from."""
    misfit: np.ndarray
    by_pose: np.ndarray
    by_ranging: np.ndarray
    """By the sensor's bias, and by its scale."""
    known_variance: np.ndarray


def measure_ranges(
    readings: list[Range], poses: np.ndarray, scale: float, walls: WallIndex, line: Line | None
) -> Measured:
    """One measurement for each reading that has a wall in view. The readings already have that `scale`."""
    found = []
    for index, (reading, pose) in enumerate(zip(readings, poses.tolist(), strict=True)):
        limit = reading.distance + _LOOK_PAST
        if wall := named_wall(line, pose, reading) if line else wall_in_cone(walls, pose, reading, limit):
            expected, jacobian = wall.linearise(pose)
            found.append((index, reading.distance - expected, *jacobian, scale, -expected / scale))
    table = np.array(found).reshape(-1, 7)
    slants = np.maximum(table[:, 2] ** 2 + table[:, 3] ** 2 - 1, 0.0)
    table, slants = table[slants < _STEEPEST**2], slants[slants < _STEEPEST**2]
    return Measured(
        table[:, 0].astype(int), table[:, 1], table[:, 2:5], table[:, 5:], walls.roughness**2 * slants
    )


class ScanComparison:
    """All of a lidar's scans against the map. Beams that are far from every wall are weighted out."""

    def __init__(self, beams: list[Beams], poses: np.ndarray, scale: float, walls: WallIndex) -> None:
        """The beams already have that `scale`."""
        self._count = len(beams)
        self._scan = scan = np.repeat(np.arange(len(beams)), [len(each.ends) for each in beams])
        headings, positions = np.exp(1j * poses[:, 2])[scan], (poses[:, 0] + 1j * poses[:, 1])[scan]
        arms = np.concatenate([each.ends for each in beams]) * headings
        mounts = np.array([each.origin for each in beams])[scan] * headings
        misses, normals = walls.nearest(positions + arms, positions + mounts)
        self._misses = np.minimum(misses, _FARTHEST_MISS)
        self._facing = (normals.conj() * np.exp(1j * np.angle(arms - mounts))).real
        by_pose = normals.real, normals.imag, (normals * arms.conj()).imag / _LEVER[2]
        self._columns = (*by_pose, -self._facing * scale, self._facing * np.abs(arms - mounts) / scale)
        self._weights = self._weigh()
        self.on_wall = float(self._weights.mean())

    def measurements(self) -> tuple[Measured, Measured]:
        """Each scan reduced to up to three measurements of the pose, and two of its bias and scale alone."""
        columns = (*self._columns, -self._misses)
        sums = np.empty((self._count, 6, 6))
        for i, j in zip(*np.triu_indices(6), strict=True):
            sums[:, i, j] = sums[:, j, i] = self._sum(self._weights * columns[i] * columns[j])
        values, by_pose, rest = _square_root(sums, 3)
        seen = values > 1 + _UNMEASURED * (sums[:, 0, 0] + sums[:, 1, 1])[:, None]
        of_pose = Measured(
            np.nonzero(seen)[0], rest[seen, 2], by_pose[seen] * _LEVER, rest[seen, :2], 0 * values[seen]
        )

        values, by_ranging, misfits = _square_root(sums[:, 3:, 3:] - rest.swapaxes(1, 2) @ rest, 2)
        seen = values > 1
        zeros = np.zeros((np.count_nonzero(seen), 3))
        return of_pose, Measured(np.nonzero(seen)[0], misfits[seen, 0], zeros, by_ranging[seen], zeros[:, 0])

    def scatter(self) -> tuple[np.ndarray, np.ndarray]:
        """For each scan, the sum of the squared range errors of its beams on walls, and their number."""
        weights = self._weights * (np.abs(self._facing) > _SQUARE_ON)
        errors = self._misses / np.maximum(np.abs(self._facing), _SQUARE_ON)
        return self._sum(weights * errors**2), self._sum(weights)

    def _weigh(self) -> np.ndarray:
        """Expectation-maximisation of a Gaussian and clutter."""
        variance, share = _FIRST_SCATTER**2, FIRST_ON_WALL
        for _ in range(_WEIGHINGS):
            weights = wall_probability(self._misses, variance, share)
            total = weights.sum() + 1
            variance, share = weights.dot(self._misses**2) / total + 1e-8, total / (len(weights) + 2)
        return weights

    def _sum(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._scan, values, self._count)


def _square_root(sums: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Normal equations as rows for their first `count` unknowns, one along each eigenvector.

    Returns the rows' eigenvalues, their columns for those unknowns, and their other columns.
    """
    values, axes = np.linalg.eigh(sums[:, :count, :count])
    roots, axes = np.sqrt(np.maximum(values, 1e-6))[:, :, None], axes.swapaxes(1, 2)
    return values, axes * roots, axes @ sums[:, :count, count:] / roots
