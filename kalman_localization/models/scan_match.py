"""A lidar scan as one measurement: a robust, iterated Kalman update in information form."""

from cmath import rect
from collections.abc import Callable
from math import atan2, hypot, log, prod
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from kalman_localization.geometry import Pose
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.readings import Scan

INDEPENDENT_BEAMS = 20
"""Beams share their map error, so a scan counts as this many at most."""

_SPACING = 0.04
"""Beams closer together than this (m) say the same."""
_MOST_BEAMS = 400
"""More add to the time, and not to the accuracy."""
_MOST_ITERATIONS, _TIGHTENING = 8, 0.15
"""At each iteration, the part of the weights' width that is the prior's shrinks to this share."""
KERNEL = 9.0
"""The squared sigmas at which a beam's weight has fallen to a quarter."""
_UNMEASURED = 0.004
"""A direction with less than one beam and this share of the others has only the walls' roughness to go by."""
_NEAR_START = (0.1**2, 0.1**2, 0.05**2)
"""The variances of a `start` that a coarse search has found."""
_IDENTITY = np.eye(3)


class Beams(NamedTuple):
    """A scan in the base frame."""

    origin: complex
    ends: np.ndarray
    """In the order of the sweep."""
    counts: np.ndarray | None = None
    """How many of the scan's beams each stands for, if it has been thinned."""
    weights: np.ndarray | float = 1.0
    """Zero for those that are known not to be on a wall."""

    @classmethod
    def of(cls, scan: Scan, moved: Callable[[float], Pose]) -> 'Beams':
        """The scan as it would have been at its stamp. `moved` gives the base's pose after each delay."""
        origin = complex(*scan.mount[:2])
        some = slice(None, None, len(scan.ranges) // _MOST_BEAMS + 1)
        ends = origin + scan.ranges[some] * np.exp(1j * (scan.angles[some] + scan.mount[2]))
        if scan.delays is not None:
            knots = np.linspace(scan.delays.min(), scan.delays.max(), 5)
            x, y, yaw = np.array([moved(delay) for delay in knots.tolist()]).T
            turns, shifts = (np.interp(scan.delays[some], knots, part) for part in (yaw, x + 1j * y))
            ends = ends * np.exp(1j * turns) + shifts
        return cls(origin, ends)

    def thinned(self) -> 'Beams':
        """Spread evenly over what they hit, so that a thing close to the lidar does not outvote the walls."""
        rays = self.ends - self.origin
        widths = np.minimum(np.abs((rays[1:] * rays[:-1].conj()).imag) / (np.abs(rays[1:]) + 1e-9), _SPACING)
        marks = np.concatenate(((-1, 0), (widths.cumsum() * (1.001 / _SPACING)).astype(int), (2**62,)))
        bounds = (marks[1:] > marks[:-1]).nonzero()[0]
        if len(bounds) <= INDEPENDENT_BEAMS:
            return self
        return Beams(self.origin, self.ends[bounds[:-1]], bounds[1:] - bounds[:-1])

    def share_of(self, chosen: np.ndarray) -> float:
        """The share of the whole scan that those beams stand for."""
        if self.counts is None:
            return np.count_nonzero(chosen) / len(chosen)
        return float(self.counts.dot(chosen) / self.counts.sum())


class ScanMatch(NamedTuple):
    """The result of `match_scan`. As a function of a shift d of the prior pose, the scan's log-likelihood is
    ``d @ vector - d @ information @ d / 2``.
    """

    pose: Pose
    information: np.ndarray
    vector: np.ndarray
    pull: np.ndarray
    """H' S^-1 y: the pose moves by P times this."""
    surprise: float
    """The squared length of that move, in the prior's sigmas."""
    narrowing: float
    """The logarithm of the factor by which the covariance's determinant falls."""
    beams: Beams
    """On the map."""
    misses: np.ndarray
    """How far each beam ended past its wall; negative if short of it."""

    def as_measurement(self) -> tuple[np.ndarray, np.ndarray]:
        """The same likelihood as three measurements z = H d with unit noise: H and z."""
        values, axes = np.linalg.eigh(self.information)
        roots = np.sqrt(np.maximum(values, 1e-6))
        return roots[:, None] * axes.T, axes.T.dot(self.vector) / roots


def match_scan(
    walls: WallIndex,
    beams: Beams,
    prior: Pose,
    covariance: np.ndarray,
    sigma: float,
    start: Pose | None = None,
    power: float = 1.0,
) -> ScanMatch:
    """Minimise  d' P^-1 d + sum of w_i r_i^2 / sigma^2  over the shift d of the pose, by Gauss-Newton.

    r_i is a beam end's distance from the nearest wall. The Geman-McClure weights w_i start as wide as the
    prior P, so that no gate can lock the filter out, and tighten to sigma. A scan that repeats the
    last counts only to that `power`.
    """
    x, y, yaw = start or prior
    xx, yy, yaw_variance = _NEAR_START if start else covariance.diagonal().tolist()
    reach = beams.ends.real**2 + beams.ends.imag**2
    slack = max(xx, yy) + yaw_variance * reach
    largest_slack = max(xx, yy) + yaw_variance * 9
    scale = power * min(1.0, INDEPENDENT_BEAMS / len(reach)) / sigma**2
    tangents = _tangents(beams)
    rows = np.empty((4, len(reach)))
    for _ in range(_MOST_ITERATIONS):
        heading, position = rect(1, yaw), complex(x, y)
        arms = beams.ends * heading
        origin = position + beams.origin * heading
        misses, normals = walls.nearest(arms + position, origin)
        rows[0], rows[1], rows[2], rows[3] = normals.real, normals.imag, (normals * arms.conj()).imag, misses
        width = KERNEL * (slack + sigma**2)
        weights = beams.weights * width / (width + misses * misses)
        slopes = (normals * heading.conjugate() * tangents).real ** 2
        weights *= 1 - np.minimum(slopes[0], slopes[1])
        weighted = rows * weights
        sums = _without_unmeasured(weighted.dot(weighted.T)) * scale

        information = sums[:3, :3]
        shift = np.array((x - prior[0], y - prior[1], yaw - prior[2]))
        vector = information.dot(shift) - sums[3, :3]
        factors, _, pull, _ = dgesv(_IDENTITY + information.dot(covariance), vector)
        moved = covariance.dot(pull)
        step = moved - shift
        dx, dy, dyaw = step.tolist()
        x, y, yaw = x + dx, y + dy, yaw + dyaw
        if largest_slack < sigma**2 and hypot(dx, dy, 3 * dyaw) < 0.3 * sigma:
            break
        slack *= _TIGHTENING
        largest_slack *= _TIGHTENING

    misses = misses + step.dot(rows[:3])
    heading, position = rect(1, yaw), complex(x, y)
    seen = Beams(position + beams.origin * heading, position + beams.ends * heading)
    misses *= np.sign(((seen.ends - seen.origin) * normals.conj()).real + 1e-12)
    narrowing = log(abs(prod(factors.diagonal().tolist())))
    return ScanMatch((x, y, yaw), information, vector, pull, float(moved.dot(pull)), narrowing, seen, misses)


def _tangents(beams: Beams) -> np.ndarray:
    """For each beam, the conjugate directions of the seen surface to its left and right; zero if unknown.

    A beam near a corner is often nearest to the face round that corner. It runs across that face, and is
    discounted: a few such beams would otherwise drag the robot along a corridor.
    """
    ends, skip = beams.ends, max(2, len(beams.ends) // 180)
    tangents = np.zeros((2, len(ends)), complex)
    if len(ends) > 4 * skip:
        chords = (ends[skip:] - ends[:-skip]).conj()
        chords *= 1 / (np.abs(chords) + 1e-9)
        tangents[0, skip:] = tangents[1, :-skip] = chords
        tangents[0, :skip], tangents[1, -skip:] = chords[:skip], chords[-skip:]
    return tangents


def _without_unmeasured(sums: np.ndarray) -> np.ndarray:
    """The normal equations, less what they say about a direction that no wall faces."""
    (xx, xy), (_, yy) = sums[:2, :2].tolist()
    if (xx + yy) / 2 - hypot((xx - yy) / 2, xy) >= _UNMEASURED * (xx + yy) + 1:
        return sums
    measured = rect(1, atan2(2 * xy, xx - yy) / 2)
    projection = np.eye(4)
    projection[:2, :2] = np.outer((measured.real, measured.imag), (measured.real, measured.imag))
    return projection.dot(sums).dot(projection)
