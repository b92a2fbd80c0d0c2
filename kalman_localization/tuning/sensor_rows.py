"""Each sensor's readings, compared with the map from a given path and linearised there."""

from typing import NamedTuple

import numpy as np

from kalman_localization.maps.index import WallIndex
from kalman_localization.maps.plan import Line
from kalman_localization.models.readings import Range
from kalman_localization.models.scan_match import Beams
from kalman_localization.models.wall_distance import named_wall, wall_in_cone
from kalman_localization.tuning.likelihood import wall_probability

_LOOK_PAST = 1.5
_STEEPEST = 3.0
"""The tangent of incidence beyond which a range is too far from linear."""
_SQUARE_ON = 0.5
"""The cosine of incidence from which a beam says more about its range than about the wall's place."""
_UNMEASURED = 0.01
"""A direction with less than one beam and this share of the others has only the walls' roughness to go by."""
_LEVER = np.array([1.0, 1.0, 2.0])
"""Metres for each unit of x, y and yaw, so that directions can be compared."""


class Measured(NamedTuple):
    """Scalar measurements in metres, with their derivatives."""

    reading: np.ndarray
    """The index of the reading that each comes from."""
    misfit: np.ndarray
    by_pose: np.ndarray
    by_bias: np.ndarray
    known_variance: np.ndarray


def measure_ranges(
    readings: list[Range], poses: np.ndarray, bias: float, walls: WallIndex, line: Line | None
) -> Measured:
    """One measurement for each reading that has a wall in view."""
    found = []
    for index, (reading, pose) in enumerate(zip(readings, poses.tolist(), strict=True)):
        distance = reading.distance - bias
        limit = distance + _LOOK_PAST
        if wall := named_wall(line, pose, reading) if line else wall_in_cone(walls, pose, reading, limit):
            expected, jacobian = wall.linearise(pose)
            found.append((index, distance - expected, *jacobian))
    table = np.array(found).reshape(-1, 5)
    slants = np.maximum(table[:, 2] ** 2 + table[:, 3] ** 2 - 1, 0.0)
    table, slants = table[slants < _STEEPEST**2], slants[slants < _STEEPEST**2]
    ones = np.ones(len(table))
    return Measured(table[:, 0].astype(int), table[:, 1], table[:, 2:], ones, walls.roughness**2 * slants)


class ScanComparison:
    """All of a lidar's scans against the map. Beams that are far from every wall are weighted out."""

    def __init__(self, beams: list[Beams], poses: np.ndarray, walls: WallIndex) -> None:
        self._count = len(beams)
        self._scan = scan = np.repeat(np.arange(len(beams)), [len(each.ends) for each in beams])
        headings, positions = np.exp(1j * poses[:, 2])[scan], (poses[:, 0] + 1j * poses[:, 1])[scan]
        arms = np.concatenate([each.ends for each in beams]) * headings
        mounts = np.array([each.origin for each in beams])[scan] * headings
        misses, normals = walls.nearest(positions + arms, positions + mounts)
        self._misses = np.minimum(misses, 10.0)
        self._facing = (normals.conj() * np.exp(1j * np.angle(arms - mounts))).real
        self._columns = (normals.real, normals.imag, (normals * arms.conj()).imag / _LEVER[2], self._facing)
        self._weights = self._weigh()
        self.on_wall = float(self._weights.mean())

    def measurements(self) -> tuple[Measured, Measured]:
        """Each scan reduced to up to three measurements of the pose, and one of the bias alone."""
        columns = (*self._columns[:3], -self._facing, -self._misses)
        sums = np.empty((self._count, 4, 5))
        for i, j in zip(*np.triu_indices(4, m=5), strict=True):
            sums[:, i, j] = self._sum(self._weights * columns[i] * columns[j])
        values, axes = np.linalg.eigh(sums[:, :3, :3], 'U')
        roots = np.sqrt(np.maximum(values, 1e-6))
        by_bias, misfits = np.einsum('nab,nac->cnb', axes, sums[:, :3, 3:]) / roots
        by_pose = axes.swapaxes(1, 2) * roots[:, :, None] * _LEVER
        seen = values > 1 + _UNMEASURED * (sums[:, 0, 0] + sums[:, 1, 1])[:, None]
        of_pose = Measured(np.nonzero(seen)[0], misfits[seen], by_pose[seen], by_bias[seen], 0 * roots[seen])

        left = sums[:, 3, 3] - (by_bias**2).sum(axis=1)
        scans = np.flatnonzero(left > 1)
        root = np.sqrt(left[scans])
        misfit = (sums[:, 3, 4] - (by_bias * misfits).sum(axis=1))[scans] / root
        return of_pose, Measured(scans, misfit, np.zeros((len(scans), 3)), root, 0 * root)

    def scatter(self) -> tuple[np.ndarray, np.ndarray]:
        """For each scan, the sum of the squared range errors of its beams on walls, and their number."""
        weights = self._weights * (np.abs(self._facing) > _SQUARE_ON)
        errors = self._misses / np.maximum(np.abs(self._facing), _SQUARE_ON)
        return self._sum(weights * errors**2), self._sum(weights)

    def _weigh(self) -> np.ndarray:
        """Expectation-maximisation of a Gaussian and clutter."""
        variance, share = 0.1**2, 0.8
        for _ in range(5):
            weights = wall_probability(self._misses, variance, share)
            total = weights.sum() + 1
            variance, share = weights.dot(self._misses**2) / total + 1e-8, total / (len(weights) + 2)
        return weights

    def _sum(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._scan, values, self._count)
