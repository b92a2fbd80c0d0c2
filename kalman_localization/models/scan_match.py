"""A lidar scan as one measurement: a robust, iterated Kalman update in information form."""

from cmath import rect
from collections.abc import Callable
from math import atan2, hypot, inf, log
from sys import maxsize
from typing import NamedTuple

import numpy as np

from kalman_localization.filters.arrays import inverse
from kalman_localization.geometry import Pose
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.motion import pose_variances
from kalman_localization.models.range_fit import EPSILON, GATE
from kalman_localization.models.readings import Scan

# The beams of a scan share the map's error, so they count as this many at most.
INDEPENDENT_BEAMS = 20
# The squared sigmas at which the Geman-McClure weight of a beam has fallen to a quarter.
KERNEL = GATE**2
# Beyond this sigma (m) a grid is blurred: the true face lies anywhere in the wall's cells.
BLURRED_SIGMA = 0.13
# A typical distance to the walls (m), at which a turn is compared with a shift.
LEVER = 3.0

# Beams that end closer together than this (m) say the same.
_SPACING = 0.04
# More beams than this add to the time, and not to the accuracy.
_MAX_BEAMS = 400
# The motion during a sweep is interpolated between this many moments.
_KNOTS = 5
_MAX_ITERATIONS = 8
# At each iteration, the part of the kernel's width that comes from the prior shrinks to this share.
_TIGHTENING = 0.15
# After a step of this many sigmas, a further one would find nothing.
_CONVERGED = 0.3
# A direction is unmeasured if it has less than one beam and this share of the others.
_UNMEASURED = 0.004
# The variances of x, y and yaw of a prior that a coarse search has already aligned.
_ALIGNED_VARIANCES = pose_variances(0.1, 0.05)
# Anything may stand in the way, so a beam that ends short gets only this share of the prior's width.
_SHORT_SLACK = 0.3
# Over a shift of this distance (m) the beams stay on their faces, and need not be looked up again.
_SAME_FACES = 0.08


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
        some = slice(None, None, len(scan.ranges) // _MAX_BEAMS + 1)
        ends = origin + scan.ranges[some] * np.exp(1j * (scan.angles[some] + scan.mount[2]))
        if scan.delays is not None:
            knots = np.linspace(scan.delays.min(), scan.delays.max(), _KNOTS)
            x, y, yaw = np.array([moved(delay) for delay in knots.tolist()]).T
            turns, shifts = (np.interp(scan.delays[some], knots, part) for part in (yaw, x + 1j * y))
            ends = ends * np.exp(1j * turns) + shifts
        return cls(origin, ends)

    def thinned(self) -> 'Beams':
        """Spread evenly over what they hit, so that a thing close to the lidar does not outvote the walls."""
        rays = self.ends - self.origin
        widths = np.minimum(
            np.abs((rays[1:] * rays[:-1].conj()).imag) / (np.abs(rays[1:]) + EPSILON), _SPACING
        )
        marks = np.concatenate(((-1, 0), (widths.cumsum() * (1.001 / _SPACING)).astype(int), (maxsize,)))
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
    weighted_innovation: np.ndarray
    """H' S^-1 y: the pose moves by P times this."""
    covariance: np.ndarray
    """Of the pose, afterwards."""
    squared_correction: float
    """The squared Mahalanobis distance of that move, under the prior."""
    information_gain: float
    """The logarithm of the factor by which the covariance's determinant falls."""
    beams: Beams
    """On the map."""
    residuals: np.ndarray
    """How far each beam ended past its wall; negative if short of it."""

    def as_measurement(self) -> tuple[np.ndarray, np.ndarray]:
        """The same likelihood as three measurements z = H d with unit noise: H and z."""
        values, axes = np.linalg.eigh(self.information)
        roots = np.sqrt(np.maximum(values, EPSILON**0.5))
        return roots[:, None] * axes.T, axes.T.dot(self.vector) / roots


def match_scan(
    walls: WallIndex,
    beams: Beams,
    prior: Pose,
    covariance: np.ndarray,
    sigma: float,
    is_near: bool = False,
    exponent: float = 1.0,
    offset: float = 0.0,
) -> ScanMatch:
    """Minimise  d' P^-1 d + sum of w_i r_i^2 / sigma^2  over the shift d of the pose, by Gauss-Newton.

    r_i is how far a beam ends past the nearest wall, less the `offset` at which beams usually do. The
    Geman-McClure weights w_i start as wide as the prior P, so that no gate can lock the filter out, and
    tighten to sigma. They start narrow if the prior `is_near` the truth, whatever its covariance. A scan
    that repeats the last is tempered by that `exponent`.
    """
    xx, yy, yaw_variance = _ALIGNED_VARIANCES if is_near else covariance.diagonal().tolist()
    slack = KERNEL * (max(xx, yy) + yaw_variance * np.square(np.abs(beams.ends)))
    usual_slack = max(xx, yy) + yaw_variance * LEVER**2
    scale = exponent * min(1.0, INDEPENDENT_BEAMS / len(slack)) / sigma**2
    (precision, volume), tangents = inverse(covariance), _tangents(beams)
    shift, stale = np.zeros(3), inf
    for _ in range(_MAX_ITERATIONS):
        if stale > _SAME_FACES:
            rows, offsets, beam_weights = _linearised(walls, beams, tangents, shift + prior, sigma)
            offsets, stale = offsets - shift.dot(rows) - offset, 0.0
        residuals = offsets + shift.dot(rows)
        width = np.where(residuals < 0, _SHORT_SLACK, 1.0) * slack + KERNEL * sigma**2
        weighted = rows * (beam_weights * np.square(width / (width + residuals * residuals)))
        information, vector = _without_unmeasured(weighted.dot(rows.T), weighted.dot(residuals))
        information, vector = scale * information, scale * (information.dot(shift) - vector)
        posterior, sharpness = inverse(precision + information)
        shift, before = posterior.dot(vector), shift
        dx, dy, turn = (shift - before).tolist()
        step = hypot(dx, dy, LEVER * turn)
        if usual_slack < sigma**2 and step < _CONVERGED * sigma:
            break
        slack, usual_slack, stale = slack * _TIGHTENING, usual_slack * _TIGHTENING, stale + step

    x, y, yaw = (shift + prior).tolist()
    heading, position, weighted_innovation = rect(1, yaw), complex(x, y), precision.dot(shift)
    return ScanMatch(
        (x, y, yaw),
        information,
        vector,
        weighted_innovation,
        posterior,
        float(shift.dot(weighted_innovation)),
        log(abs(volume * sharpness)),
        Beams(position + beams.origin * heading, position + beams.ends * heading),
        offsets + shift.dot(rows),
    )


def _linearised(
    walls: WallIndex, beams: Beams, tangents: np.ndarray, pose: np.ndarray, sigma: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each beam at this pose: its column of H, how far it ends past its wall, and its weight."""
    x, y, yaw = pose.tolist()
    heading, position = rect(1, yaw), complex(x, y)
    arms, mount = beams.ends * heading, beams.origin * heading
    distances, normals = walls.nearest(arms + position, mount + position)
    sides = np.copysign(1.0, ((arms - mount) * normals.conj()).real)
    normals *= sides
    rows = np.array((normals.real, normals.imag, (normals * arms.conj()).imag))
    slopes = np.square((normals * heading.conjugate() * tangents).real)
    weights = np.square(beams.weights * (1 - np.minimum(slopes[0], slopes[1])))
    if sigma > BLURRED_SIGMA:
        weights[walls.is_solid(arms + position)] *= (BLURRED_SIGMA / sigma) ** 2
    return rows, distances * sides, weights


def _tangents(beams: Beams) -> np.ndarray:
    """For each beam, the conjugate directions of the seen surface to its left and right; zero if unknown.

    A beam near a corner is often nearest to the face round that corner. It runs across that face, and is
    discounted: a few such beams would otherwise drag the robot along a corridor.
    """
    ends, skip = beams.ends, 2  # From one beam to the very next, the direction is mostly noise.
    tangents = np.zeros((2, len(ends)), complex)
    if len(ends) > 2 * skip:
        chords = (ends[skip:] - ends[:-skip]).conj()
        chords *= 1 / (np.abs(chords) + EPSILON)
        tangents[0, skip:] = tangents[1, :-skip] = chords
        tangents[0, :skip], tangents[1, -skip:] = chords[:skip], chords[-skip:]
    return tangents


def _without_unmeasured(information: np.ndarray, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The normal equations, less what they say about a direction that no wall faces."""
    (xx, xy, _), (_, yy, _), _ = information.tolist()
    if (xx + yy) / 2 - hypot((xx - yy) / 2, xy) >= _UNMEASURED * (xx + yy) + 1:
        return information, gradient
    measured = rect(1, atan2(2 * xy, xx - yy) / 2)
    c, s = measured.real, measured.imag
    projection = np.array(((c * c, c * s, 0.0), (c * s, s * s, 0.0), (0.0, 0.0, 1.0)))
    return projection.dot(information).dot(projection), projection.dot(gradient)
