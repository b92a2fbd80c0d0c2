"""One range against a Gaussian pose, when the reading may be of any of several walls, or of none.

A beam that sweeps past a door frame jumps from one wall to another, which no single linearisation can
express. So the pose is cut into slices across the beam. Each slice sees one wall and makes an ordinary
extended Kalman update, and each may instead have met clutter. The results are merged by their moments.
"""

from bisect import bisect
from cmath import rect
from math import erf, exp, sqrt, tau
from typing import NamedTuple

import numpy as np

from kalman_localization.geometry import Pose
from kalman_localization.maps.index import WallIndex
from kalman_localization.maps.plan import Line
from kalman_localization.models.readings import Range
from kalman_localization.models.wall_distance import WallDistance, named_wall, wall_in_cone

Vector = tuple[float, float, float]

_SQUARE, _SLANTED = 0.4, 0.6
"""Between these tangents of incidence, a wall begins to deflect a sonar's ping."""
_MISSED_SPAN = 3.0
"""A missed wall gives a reading anywhere within about this many metres."""
_LOOK_PAST = 1.0
"""How far beyond the reading a wall is looked for, besides the pose's uncertainty (m)."""


def _split(count: int, spacing: float) -> tuple[list[tuple[float, float]], float]:
    """A unit Gaussian as narrower ones: offsets and weights, and the variance that the offsets carry."""
    offsets = spacing * (np.arange(count) - count // 2)
    weights = np.exp(-0.5 * offsets**2 / (1 - 0.12 * spacing**2))
    weights /= weights.sum()
    return list(zip(offsets.tolist(), weights.tolist(), strict=True)), float(weights @ offsets**2)


_WIDTHS = (0.015, 0.06, 0.2)
_SPLITS = (_split(1, 1.0), _split(3, 1.45), _split(5, 1.0), _split(9, 0.62))
"""The slices to use, up to each sideways sigma of the beam's end (m)."""


class RangeNoise(NamedTuple):
    """How a range sensor errs."""

    sigma: float
    blocked: float
    """The share of readings that end on something nearer than the wall."""
    missed: float
    glanced: float
    """The shares that pass a wall that is square to the beam, and one that is slanted."""

    def clutter(self, slant: float) -> tuple[float, float]:
        """The shares that are too short and too long."""
        return self.blocked, (1 - self.blocked) * (self.missed + slant * (self.glanced - self.missed))


class Slice(NamedTuple):
    """One slice of the pose, and what the reading means there."""

    offset: float
    """In sigmas, along `RangeFit.across`."""
    wall: WallDistance | None
    slant: float
    """From 0 for a wall square to the beam to 1 for a slanted one."""
    variance: float
    """Of the reading, given that wall."""
    wall_share: float
    clutter_density: float
    """The probability of an echo from the wall, and how densely clutter falls at this reading (1/m)."""
    as_wall: float
    as_clutter: float
    """The joint densities of this slice and each explanation."""
    innovation: float
    spread: float
    """The innovation's variance, S."""
    row: Vector
    """H, less the part along `across` that slicing has already fixed."""


class RangeFit(NamedTuple):
    """The result of `fit_range`."""

    across: Vector
    """The beam end's sideways shift, in sigmas, as a linear function of the pose's shift."""
    carried: float
    """The share of that shift's variance that lies between the slices."""
    slices: list[Slice]
    as_wall: float
    as_clutter: float
    clutter: float
    """The probability of clutter, before the reading."""
    below: float
    """The probability that a wall would have read shorter."""

    @property
    def likeliest(self) -> Slice:
        return max(self.slices, key=lambda piece: piece.as_wall)


def fit_range(
    walls: WallIndex,
    line: Line | None,
    reading: Range,
    pose: Pose,
    covariance: list[list[float]],
    noise: RangeNoise,
) -> RangeFit:
    """Weigh every explanation of a reading. With a `line`, the sensor is bound to that wall."""
    distance, (x, y, yaw) = reading.distance, pose
    axis = rect(1, reading.mount[2])
    sideways = 1j * axis * rect(1, yaw)
    across = (sideways.real, sideways.imag, (complex(*reading.mount[:2]) / axis).real + distance)
    shift = _times(covariance, across)
    width = sqrt(_dot(across, shift)) + 1e-12
    across, shift = _scaled(across, 1 / width), _scaled(shift, 1 / width)
    # A wide cone blurs the edges that slices are there to find.
    sharp_width = 0.0 if line else width / (1 + 4 * reading.field_of_view * abs(distance))
    offsets, carried = _SPLITS[bisect(_WIDTHS, sharp_width)]
    limit = distance + _LOOK_PAST + 3 * sqrt(covariance[0][0] + covariance[1][1])

    slices, as_wall, as_clutter, clutter, below = [], 0.0, 0.0, 0.0, 0.0
    for offset, weight in offsets:
        centre = (x + offset * shift[0], y + offset * shift[1], yaw + offset * shift[2])
        wall = named_wall(line, centre, reading) if line else wall_in_cone(walls, centre, reading, limit)
        expected, jacobian = wall.linearise(centre) if wall else (limit, (0.0, 0.0, 0.0))
        # A face that is out of place is further out along a slanting beam.
        tangent = sqrt(max(jacobian[0] ** 2 + jacobian[1] ** 2 - 1, 0.0))
        variance = noise.sigma**2 + walls.roughness**2 * (1 + tangent**2)
        slant = min(max((tangent - _SQUARE) / (_SLANTED - _SQUARE), 0.0), 1.0)
        short, long = noise.clutter(slant)
        fixed = carried * _dot(jacobian, shift)
        row = (
            jacobian[0] - fixed * across[0],
            jacobian[1] - fixed * across[1],
            jacobian[2] - fixed * across[2],
        )
        spread = _dot(jacobian, _times(covariance, row)) + variance
        innovation = distance - expected
        sigmas = innovation / sqrt(spread)
        hit = weight * (1 - short - long) * exp(-0.5 * sigmas * sigmas) / sqrt(tau * spread) if wall else 0.0
        density = short / (abs(distance) + _LOOK_PAST) if innovation < 0 else long / _MISSED_SPAN
        miss = weight * density
        slices.append(
            Slice(
                offset, wall, slant, variance, 1 - short - long, density, hit, miss, innovation, spread, row
            )
        )
        as_wall, as_clutter, clutter = as_wall + hit, as_clutter + miss, clutter + weight * (short + long)
        below += weight * (0.5 + 0.5 * erf(sigmas / sqrt(2)))
    return RangeFit(across, carried, slices, as_wall, as_clutter, clutter, below)


def merged_update(fit: RangeFit, wall: bool, clutter: bool) -> tuple[np.ndarray, np.ndarray]:
    """The chosen explanations as one update: the pose moves by P g, and its covariance falls by P G P.

    For one slice and one wall these are the Kalman filter's g = H' S^-1 y and G = H' S^-1 H. For a mixture,
    g is their weighted mean, and G their weighted mean less the spread of the g's.
    """
    ax, ay, ayaw = fit.across
    total = wall * fit.as_wall + clutter * fit.as_clutter
    vectors, factors = [fit.across], [fit.carried]
    gx = gy = gyaw = 0.0
    for offset, _, _, _, _, _, as_wall, as_clutter, innovation, spread, row in fit.slices:
        hit, miss, gain = wall * as_wall / total, clutter * as_clutter / total, innovation / spread
        pull = (offset * ax + gain * row[0], offset * ay + gain * row[1], offset * ayaw + gain * row[2])
        vectors += row, pull
        factors += hit / spread, -hit
        factors[0] -= miss * offset * offset
        gx += hit * pull[0] + miss * offset * ax
        gy += hit * pull[1] + miss * offset * ay
        gyaw += hit * pull[2] + miss * offset * ayaw
    rows = np.array([*vectors, (gx, gy, gyaw)])
    return rows[-1], (rows.T * np.array([*factors, 1.0])).dot(rows)


def _dot(a: Vector | list[float], b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _times(matrix: list[list[float]], vector: Vector) -> Vector:
    (a, b, c), (_, d, e), (_, _, f) = matrix
    x, y, z = vector
    return a * x + b * y + c * z, b * x + d * y + e * z, c * x + e * y + f * z


def _scaled(vector: Vector, factor: float) -> Vector:
    return vector[0] * factor, vector[1] * factor, vector[2] * factor
