"""Internal. Sigma points, and the unscented equations as pure functions of a mean and a covariance.

A model is called once, on all 2n + 1 points as the columns of one array.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from math import isfinite, pi, sqrt

import numpy as np

from kalman_localization.errors import InputError
from kalman_localization.filters.arrays import Array, identity, square_root, symmetric, wrap_rows
from kalman_localization.filters.equations import Correction, weigh

_WIDEST_ANGLE = 0.9 * pi
"""A point more than half a turn from the centre would be taken for one on the other side."""


@dataclass(frozen=True)
class SymmetricSigmaPoints:
    """The mean, with weight w, and 2n points at sqrt(n / (1 - w)) standard deviations that share the rest."""

    centre_weight: float = 1 / 3

    def __post_init__(self) -> None:
        if not (isfinite(self.centre_weight) and self.centre_weight < 1):
            raise InputError(f'centre_weight must be less than 1, not {self.centre_weight}')

    def _scaling(self, size: int) -> tuple[float, float, float]:
        return size / (1 - self.centre_weight), 1.0, 0.0


@dataclass(frozen=True)
class ScaledSigmaPoints:
    """The mean and 2n points at alpha sqrt(n + kappa) standard deviations; beta = 2 suits a Gaussian."""

    alpha: float = 1.0
    beta: float = 2.0
    kappa: float = 0.0

    def __post_init__(self) -> None:
        if not (self.alpha > 0 and isfinite(self.alpha + self.beta + self.kappa)):
            raise InputError(f'alpha must be positive, and alpha, beta and kappa finite, not {self}')

    def _scaling(self, size: int) -> tuple[float, float, float]:
        if size + self.kappa <= 0:
            raise InputError(f'kappa must be more than {-size} for {size} states, not {self.kappa}')
        return self.alpha**2 * (size + self.kappa), self.alpha**2, self.beta


SigmaPoints = SymmetricSigmaPoints | ScaledSigmaPoints
DEFAULT_POINTS = ScaledSigmaPoints()


def predict(
    mean: Array,
    covariance: Array,
    move: Callable[[Array], Array],
    noise: Array,
    angles: Sequence[int] = (),
    points: SigmaPoints = DEFAULT_POINTS,
) -> tuple[Array, Array]:
    """The mean and covariance after `move`, which takes and gives n x (2n + 1) states, plus `noise`."""
    moved, spread, _, _ = transform(mean, covariance, move, angles, angles, points)
    return moved, symmetric(spread + noise)


def correct(
    mean: Array,
    covariance: Array,
    measured: Array,
    expect: Callable[[Array], Array],
    noise: Array,
    angles: Sequence[int] = (),
    measured_angles: Sequence[int] = (),
    points: SigmaPoints = DEFAULT_POINTS,
) -> tuple[Array, Array, Correction]:
    """The unscented correction. `expect` takes n x (2n + 1) states and gives m x (2n + 1) measurements.

    P - K S K' is found as the spread of the corrected points plus K R K', which is the same in exact
    arithmetic and, like Joseph's form, stays positive under rounding.
    """
    expected, spread, (before, after), weights = transform(
        mean, covariance, expect, angles, measured_angles, points
    )
    spread = spread + noise
    innovation = wrap_rows(measured - expected, measured_angles)
    gain, correction = weigh(innovation, spread, after.dot(weights).dot(before.T))
    left = before - gain.dot(after)
    corrected = left.dot(weights).dot(left.T)
    corrected += gain.dot(noise).dot(gain.T)
    return wrap_rows(mean + gain.dot(innovation), angles), symmetric(corrected), correction


def transform(
    mean: Array,
    covariance: Array,
    function: Callable[[Array], Array],
    angles: Sequence[int] = (),
    result_angles: Sequence[int] = (),
    points: SigmaPoints = DEFAULT_POINTS,
) -> tuple[Array, Array, tuple[Array, Array], Array]:
    """The unscented transform: the result's mean and covariance, the offsets X and D, and the weights W.

    X and D are the points' offsets from the centre point before and after `function`, so angles are averaged
    as wrapped offsets. With w the weight of an outer point, the mean lies d = w D 1 from the centre point,
    and the covariance is w D D' + (beta - alpha^2) d d' = D W D'.
    """
    size = len(mean)
    reach_squared, alpha_squared, beta = points._scaling(size)
    widest = max([covariance.item(row, row) for row in angles]) * reach_squared if angles else 0.0
    if widest > _WIDEST_ANGLE**2:
        # Drawing the points in is the scaled transform with a smaller alpha.
        shrink = _WIDEST_ANGLE**2 / widest
        layout = _layout.__wrapped__(size, reach_squared * shrink, alpha_squared * shrink, beta)
    else:
        layout = _layout(size, reach_squared, alpha_squared, beta)
    directions, mean_weights, weights = layout

    before = square_root(covariance).dot(directions)
    results = function(before + mean[:, None])
    after = wrap_rows(results - results[:, :1], result_angles)
    result = wrap_rows(results[:, 0] + after.dot(mean_weights), result_angles)
    return result, after.dot(weights).dot(after.T), (before, after), weights


@cache
def _layout(size: int, reach_squared: float, alpha_squared: float, beta: float) -> tuple[Array, Array, Array]:
    """The points of a unit Gaussian, centre first, and their weights for mean and covariance."""
    axes = sqrt(reach_squared) * identity(size)
    weight = 0.5 / reach_squared
    count = 2 * size + 1
    weights = weight * identity(count) + (beta - alpha_squared) * weight**2
    return np.hstack([np.zeros((size, 1)), axes, -axes]), np.full(count, weight), weights
