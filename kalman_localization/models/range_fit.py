"""One range against a Gaussian pose, when the reading may be of any of several walls, or of none.

A beam that sweeps past a door frame jumps from one wall to another, which no single linearisation can
express. So the pose is cut into slices across the beam. Each slice sees one wall and makes an ordinary
extended Kalman update, and each may instead have met clutter. The results are merged by their moments.
"""

from bisect import bisect
from cmath import rect
from math import isinf, sqrt
from operator import attrgetter
from statistics import NormalDist
from typing import NamedTuple, TypeVar

import numpy as np

from kalman_localization.geometry import Pose
from kalman_localization.maps.index import WallIndex
from kalman_localization.maps.plan import Line
from kalman_localization.models.readings import Range
from kalman_localization.models.wall_distance import WallDistance, named_wall, wall_in_cone

Vector = tuple[float, float, float]
Slant = TypeVar('Slant', float, np.ndarray)

SQUARE, SLANTED = 0.4, 0.6
"""Between these tangents of incidence, a wall begins to deflect a sonar's ping."""
GATE = 3.0
"""Beyond this many sigmas a difference is not noise."""
CLUTTER_SPAN = 3.0
"""An outlier ends anywhere within about this many metres."""
LOOK_PAST = 1.0
"""How far beyond the reading a wall is looked for, besides the pose's uncertainty (m)."""
_SURE_REACH, _LONGEST_REACH = 0.9, 10.0
"""A wall within this share of a sensor's range, and this many metres, should echo."""

_CONE_BLUR = 4.0
"""A cone blurs the edges that slices are there to find: each metre of its width counts this much."""
_WITHIN_SLICE = 0.12
"""A slice's own variance, in squared spacings."""
NEVER = 1e-12
"""No density is less, so that no reading is impossible."""

_as_wall = attrgetter('as_wall')


def _split(count: int, spacing: float) -> tuple[list[tuple[float, float]], float]:
    """A unit Gaussian as narrower ones: offsets and weights, and the variance that the offsets carry."""
    offsets = spacing * (np.arange(count) - count // 2)
    weights = np.exp(-0.5 * offsets**2 / (1 - _WITHIN_SLICE * spacing**2))
    weights /= weights.sum()
    return list(zip(offsets.tolist(), weights.tolist(), strict=True)), float(weights @ offsets**2)


_WIDTHS = (0.008, 0.06, 0.2)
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
    is_learnt: bool = False
    """Whether sigma is an average that the localizer has made, and not the user's."""
    depth: float = 0.0
    """How far past a grid's faces the beams end, on average (m)."""

    def clutter(self, slant: Slant) -> tuple[float, Slant]:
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
    weight: float
    """The likelihood, with each slice's raised to the reading's power."""
    likeliest: Slice

    @property
    def on_wall(self) -> float:
        """The probability that the reading is of a wall."""
        return self.as_wall / (self.as_wall + self.as_clutter)

    @property
    def is_wall(self) -> bool:
        return self.as_wall > self.as_clutter


def fit_range(
    walls: WallIndex,
    line: Line | None,
    reading: Range,
    pose: Pose,
    covariance: list[list[float]],
    noise: RangeNoise,
    power: float = 1.0,
) -> RangeFit:
    """Weigh every explanation of a reading. With a `line`, the sensor is bound to that wall.

    A reading that partly repeats earlier ones favours one slice over another only to that `power`.
    """
    echo = not isinf(reading.distance)
    distance = reading.distance if echo else reach_of(reading)
    limit = distance + echo * (LOOK_PAST + GATE * sqrt(covariance[0][0] + covariance[1][1]))
    across, shift, width = _across(reading.mount, pose[2], distance if echo else distance / 2, covariance)
    sharp_width = 0.0 if line else width / (1 + _CONE_BLUR * reading.field_of_view * abs(distance))
    offsets, carried = _SPLITS[bisect(_WIDTHS, sharp_width)]

    slices, as_wall, as_clutter, clutter, below = [], 0.0, 0.0, 0.0, 0.0
    for offset, weight in offsets:
        centre = _plus(pose, shift, offset)
        wall = named_wall(line, centre, reading) if line else wall_in_cone(walls, centre, reading, limit)
        expected, jacobian = wall.linearise(centre) if wall else (limit, (0.0, 0.0, 0.0))
        variance, slant = _noise_on_wall(jacobian, noise.sigma, walls.roughness)
        row = _plus(jacobian, across, -carried * _dot(jacobian, shift))
        innovation, spread = distance - expected, _dot(jacobian, _times(covariance, row)) + variance

        short, long = noise.clutter(slant)
        hit, miss, nearer = _densities(reading, innovation, spread if wall else None, short, long)
        share = weight * (hit + miss) ** (power - 1)
        slices.append(
            Slice(
                offset,
                wall if echo else None,
                slant,
                variance,
                wall_share=1 - short - long,
                clutter_density=miss,
                as_wall=share * hit,
                as_clutter=share * miss,
                innovation=innovation,
                spread=spread,
                row=row,
            )
        )
        as_wall, as_clutter = as_wall + weight * hit, as_clutter + weight * miss
        clutter, below = clutter + weight * (short + long), below + weight * nearer
    likeliest = max(slices, key=_as_wall) if as_wall else slices[len(slices) // 2]
    tempered = sum(piece.as_wall + piece.as_clutter for piece in slices)
    return RangeFit(across, carried, slices, as_wall, as_clutter, clutter, below, tempered, likeliest)


def _noise_on_wall(jacobian: Vector, sigma: float, roughness: float) -> tuple[float, float]:
    """R, and `Slice.slant`. A face that is out of place is further out along a slanting beam."""
    tangent = sqrt(max(jacobian[0] ** 2 + jacobian[1] ** 2 - 1, 0.0))
    slant = min(max((tangent - SQUARE) / (SLANTED - SQUARE), 0.0), 1.0)
    return sigma**2 + roughness**2 * (1 + tangent**2), slant


def _densities(
    reading: Range, innovation: float, spread: float | None, short: float, long: float
) -> tuple[float, float, float]:
    """Of the reading as a wall's and as clutter; and the chance that the wall, if any, is nearer."""
    hit = nearer = 0.0
    if spread:
        wall = NormalDist(0.0, sqrt(spread))
        hit, nearer = (1 - short - long) * wall.pdf(innovation), wall.cdf(innovation)
    if isinf(reading.distance):
        silence = nearer * long + (1 - nearer) * (1 - short)
        return 0.0, max(silence if reading.distance > 0 else 1 - silence, NEVER), nearer
    miss = short / (abs(reading.distance) + LOOK_PAST) if innovation < 0 else long / CLUTTER_SPAN
    return hit, max(miss, NEVER), nearer


def reach_of(reading: Range) -> float:
    """Of a reading without a distance: nothing is within this far, or something is."""
    return min(_SURE_REACH * reading.max_range, _LONGEST_REACH) if reading.distance > 0 else reading.min_range


def _across(
    mount: Pose, yaw: float, distance: float, covariance: list[list[float]]
) -> tuple[Vector, Vector, float]:
    """`RangeFit.across`; how the pose shifts with it; and the sigma of the beam end's sideways shift (m)."""
    axis = rect(1, mount[2])
    sideways = 1j * axis * rect(1, yaw)
    across = (sideways.real, sideways.imag, (complex(*mount[:2]) / axis).real + distance)
    shift = _times(covariance, across)
    width = sqrt(_dot(across, shift)) + 1e-12
    return _scaled(across, 1 / width), _scaled(shift, 1 / width), width


def merged_update(fit: RangeFit) -> tuple[np.ndarray, np.ndarray]:
    """All explanations as one update: the pose moves by P g, and its covariance falls by P G P.

    For one slice and one wall these are the Kalman filter's g = H' S^-1 y and G = H' S^-1 H. For a mixture,
    g is their weighted mean, and G their weighted mean less the spread of the g's.
    """
    ax, ay, ayaw = fit.across
    vectors, factors = [fit.across], [fit.carried]
    gx = gy = gyaw = 0.0
    for offset, _, _, _, _, _, as_wall, as_clutter, innovation, spread, row in fit.slices:
        hit, miss, gain = as_wall / fit.weight, as_clutter / fit.weight, innovation / spread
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


def _plus(a: Vector, b: Vector, factor: float) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


def _scaled(vector: Vector, factor: float) -> Vector:
    return vector[0] * factor, vector[1] * factor, vector[2] * factor
