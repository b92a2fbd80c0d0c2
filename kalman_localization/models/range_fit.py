"""One range against a Gaussian pose, when the echo may come from the wall or from something else.

The update is that of the probabilistic data association filter: an ordinary Kalman update, weighted by the
probability that the echo is the wall's. The outliers are those of the usual beam model: `p_short`, `p_max`
and, for a sonar, `p_specular`.
"""

from math import exp, inf, isinf, log, sqrt, tau
from typing import NamedTuple, TypeVar

import numpy as np

from kalman_localization.geometry import Pose
from kalman_localization.models.readings import Range
from kalman_localization.models.wall_distance import WallDistance

Slant = TypeVar('Slant', float, np.ndarray)

# Beyond this many sigmas, a difference is not noise.
GATE = 3.0
# An outlier that is too long ends anywhere within about this distance (m).
OUTLIER_SPAN = 3.0
# How far beyond the measured range a wall is looked for (m).
LOOK_PAST = 1.0
# This keeps a density, a length or a variance from being exactly zero.
EPSILON = 1e-12
# The NIS allows for this error in the map (m)...
MAP_ERROR = 0.06
# ...plus this share of the range.
MAP_ERROR_SLOPE = 0.03
# A wall begins to deflect a sonar's ping at this tangent of the angle of incidence. Fitted.
_SPECULAR_FROM = 0.4
# It deflects the most from this tangent on. Fitted.
_SPECULAR_FULLY = 0.6
# A wall within this share of a sensor's maximum range should echo.
_RELIABLE_REACH = 0.9
# No wall beyond this distance is expected to echo (m).
_LONGEST_REACH = 10.0


class RangeNoise(NamedTuple):
    """How a range sensor or a lidar errs."""

    sigma: float
    p_short: float
    """The share of readings that end on something nearer than the wall."""
    p_max: float
    """The share that pass or miss a wall that is square to the beam."""
    p_specular: float
    """The share that pass or miss a slanted wall."""
    offset: float = 0.0
    """How far past a grid's faces a lidar's beams end, on average (m)."""

    def p_long(self, slant: Slant) -> Slant:
        """The share of readings that are too long, at a slant from 0 (square) to 1."""
        return (1 - self.p_short) * (self.p_max + slant * (self.p_specular - self.p_max))


class RangeFit(NamedTuple):
    """A range compared with the wall that the map puts before its sensor."""

    wall: WallDistance | None
    innovation: float
    """The measured minus the expected range, y (m)."""
    jacobian: tuple[float, float, float]
    """The derivative of the expected range by the pose, H."""
    noise_variance: float
    """R."""
    pose_variance: float
    """H P H', and the second-order term of a grazing beam."""
    slant: float
    p_outlier: float
    """The prior probability of an outlier on this side of the wall."""
    p_hit: float
    """The posterior probability that the echo is the wall's."""
    likelihood: float

    @property
    def squared_error(self) -> float:
        """The square of the innovation in its own sigmas."""
        return self.innovation**2 / (self.pose_variance + self.noise_variance)


def fit_range(
    wall: WallDistance | None,
    reading: Range,
    pose: Pose,
    covariance: list[list[float]],
    noise: RangeNoise,
    roughness: float,
) -> RangeFit:
    """Weigh the two explanations of a reading, wall and outlier. `roughness` is the map's (m)."""
    distance, has_echo = reading.distance, not isinf(reading.distance)
    expected, jacobian = wall.linearise(pose) if wall else (inf, (0.0, 0.0, 0.0))
    if has_echo:
        innovation = distance - expected if wall else -LOOK_PAST
    else:  # The reading says only on which side of a limit the nearest thing is.
        innovation = (max if distance > 0 else min)(limit_of(reading) - min(expected, _LONGEST_REACH), 0.0)

    (hx, hy, ha), ((xx, xy, xa), (_, yy, ya), (_, _, aa)) = jacobian, covariance
    pose_variance = hx * (hx * xx + 2 * (hy * xy + ha * xa)) + hy * (hy * yy + 2 * ha * ya) + ha * ha * aa
    # A face that is out of place is further out along a slanting beam.
    squared_secant = max(hx * hx + hy * hy, 1.0)
    noise_variance = noise.sigma**2 + roughness**2 * squared_secant
    # A grazing beam's length is far from linear in the heading, so its variance has a second-order term.
    # It has a long tail, so it is weighted by the width of the gate. On a rough map the roughness covers it,
    # and a sonar's cone has no such sharp dependence.
    curvature = 0.0 if roughness or reading.is_wide else ha * ha * aa / max(expected, 1.0)
    pose_variance += (GATE * curvature) ** 2
    slant = min(max(slant_of(sqrt(squared_secant - 1)), 0.0), 1.0)
    p_long, variance = noise.p_long(slant), pose_variance + noise_variance
    p_outlier = noise.p_short if innovation < 0 else p_long
    hit = (1 - noise.p_short - p_long) * exp(-0.5 * innovation**2 / variance)
    if has_echo:
        hit *= bool(wall) / sqrt(tau * variance)
        outlier = p_outlier / (abs(distance) + LOOK_PAST if innovation < 0 else OUTLIER_SPAN)
    else:
        outlier = p_outlier
    likelihood = hit + outlier + EPSILON
    p_hit = has_echo * hit / likelihood
    return RangeFit(
        wall, innovation, jacobian, noise_variance, pose_variance, slant, p_outlier, p_hit, likelihood
    )


def slant_of(tangent: Slant) -> Slant:
    """How slanted a wall is at this tangent of incidence: 0 or less is square, and 1 or more is slanted."""
    return (tangent - _SPECULAR_FROM) / (_SPECULAR_FULLY - _SPECULAR_FROM)


def limit_of(reading: Range) -> float:
    """For a reading without an echo: the distance within which it says that nothing is, or something is."""
    if reading.distance < 0:
        return reading.min_range
    return min(_RELIABLE_REACH * reading.max_range, _LONGEST_REACH)


def outlier_nis(p_outlier: float) -> float:
    """The NIS of an outlier: twice its negative log-probability, so that a rare kind counts for more."""
    return -2 * log(p_outlier)


def bell(squares: np.ndarray) -> np.ndarray:
    """exp(-x / 2) of squared sigmas x. It stops short of underflow, which is slow."""
    return np.exp(-0.5 * np.minimum(squares, 100.0))
