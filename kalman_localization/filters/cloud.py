"""Internal. The particle filter's equations, on a cloud that never changes.

Every step gives a new cloud, and the cloud carries the state of its random numbers. To roll back, keep the
old one: the same steps from it give the same particles again.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, log, sqrt

import numpy as np

from kalman_localization.filters.arrays import Array, square_root, wrap_rows
from kalman_localization.filters.equations import moments

_RESAMPLE_BELOW = 2 / 3
"""The effective share of the particles under which the cloud is resampled."""
_STAGE_KEEPS = 0.5
"""The effective share that one stage of a correction must leave."""
_ENOUGH_FOR_A_STATE = 60
"""With this many effective particles left for each state, no stage is needed: each one blurs the cloud."""
_WELL_SAMPLED = 1.0
"""How many standard deviations a correction may move the mean before the resampling kernel widens."""
_IMPOSSIBLE = 1e3
"""How far under the worst finite log-likelihood an impossible particle is put, so that it can be tempered."""


@dataclass(frozen=True, eq=False)
class Cloud:
    """Weighted particles: `points` is n x N, one state to a column, and `weights` sum to one."""

    points: Array
    weights: Array
    angles: Sequence[int] = ()
    seed: int = 0
    draws: int = 0

    @classmethod
    def around(
        cls, mean: Array, covariance: Array, count: int, angles: Sequence[int] = (), seed: int = 0
    ) -> Cloud:
        """`count` particles from a Gaussian, with exactly its mean and covariance."""
        unit = _whiten(np.random.default_rng((seed, 0)).standard_normal((len(mean), count)))
        points = wrap_rows(mean[:, None] + square_root(covariance).dot(unit), angles)
        return cls(points, np.full(count, 1 / count), angles, seed, 1)

    @cached_property
    def gaussian(self) -> tuple[Array, Array]:
        """The mean and covariance."""
        return self.moments_of(self.points, self.angles)

    def moments_of(self, values: Array, angles: Sequence[int] = ()) -> tuple[Array, Array]:
        """The weighted mean and covariance of `values`, which has a column for each particle."""
        centre = values.dot(self.weights)
        for row in angles:
            centre[row] = np.arctan2(
                np.sin(values[row]).dot(self.weights), np.cos(values[row]).dot(self.weights)
            )
        return moments(values, self.weights, centre, angles)

    def predict(self, move: Callable[[Array], Array], noise: Array) -> Cloud:
        """The cloud after `move` (n x N to n x N) and Gaussian noise of covariance `noise`."""
        return self.sample(
            lambda points, random: move(points) + square_root(noise).dot(random.standard_normal(points.shape))
        )

    def sample(self, move: Callable[[Array, np.random.Generator], Array]) -> Cloud:
        """The cloud after a `move` that draws its own noise and returns a new array."""
        points = wrap_rows(move(self.points, self._random()), self.angles)
        return replace(self, points=points, draws=self.draws + 1)

    def correct(self, log_likelihood: Callable[[Array], Array], stages: int = 60) -> tuple[Cloud, float]:
        """The cloud weighted by a likelihood (n x N to N), and the logarithm of the mean likelihood.

        A likelihood much sharper than the cloud would leave one particle with all the weight. So it is
        applied in powers that sum to one, each as large as the cloud can bear, with resampling between
        them. What is left after `stages` powers is not applied. NaN counts as impossible, and a measurement
        that is impossible for every particle changes nothing.
        """
        size, count = self.points.shape
        enough = min(_STAGE_KEEPS, _ENOUGH_FOR_A_STATE * size / count)
        cloud, remaining, evidence = self, 1.0, 0.0
        for _ in range(stages):
            scores = log_likelihood(cloud.points)
            possible = np.isfinite(scores)
            if not possible.all():
                if not possible.any():
                    return self, -inf
                scores = np.where(possible, scores, scores[possible].min() - _IMPOSSIBLE / remaining)
            best = float(scores.max())
            power, weights = _bearable_power(cloud.weights, scores - best, remaining, enough)
            total = weights.sum()
            evidence += power * best + log(total)
            cloud = replace(cloud, weights=weights / total)
            remaining -= power
            if remaining <= 0:
                return cloud.resample() if _effective_share(
                    cloud.weights
                ) < _RESAMPLE_BELOW else cloud, evidence
            # Far out, the old cloud had too few particles to have a shape, and copies of those few would
            # stall on the way. The further it has to go, the more it is redrawn as a Gaussian.
            cloud = cloud.resample(self._sigmas_to(cloud.gaussian[0]) - _WELL_SAMPLED)
        return cloud, evidence

    def resample(self, least_width: float = 0.0) -> Cloud:
        """Equally weighted, distinct particles with the same mean and covariance.

        Systematic resampling makes copies, which a state with little process noise would never part. Each is
        moved by a Gaussian kernel of Silverman's width, and the cloud is then drawn back to its moments.
        """
        size, count = self.points.shape
        mean, covariance = self.gaussian
        random = self._random()
        places = (np.arange(count) + random.random()) / count
        parents = self.weights.cumsum().searchsorted(places, side='right').clip(max=count - 1)
        offsets = wrap_rows(self.points[:, parents] - mean[:, None], self.angles)

        # In units of each state's sigma, so that states of any scale, or none, are treated alike.
        sigmas = np.sqrt(covariance.diagonal())[:, None]
        units = np.where(sigmas > 0, sigmas, 1.0)
        values, axes = np.linalg.eigh(covariance / units / units.T)
        spans = np.sqrt(np.maximum(values, 1e-12))
        width = max((4 / (count * (size + 2))) ** (1 / (size + 4)), least_width)
        unit = (axes / spans).T.dot(offsets / units) + width * random.standard_normal((size, count))
        points = mean[:, None] + (sigmas * axes * spans).dot(_whiten(unit))
        equal = np.full(count, 1 / count)
        return replace(self, points=wrap_rows(points, self.angles), weights=equal, draws=self.draws + 1)

    def _sigmas_to(self, state: Array) -> float:
        mean, covariance = self.gaussian
        offset = wrap_rows(state - mean, self.angles)
        return sqrt(abs(offset.dot(np.linalg.lstsq(covariance, offset, rcond=None)[0])))

    def _random(self) -> np.random.Generator:
        return np.random.default_rng((self.seed, self.draws))


def _whiten(points: Array) -> Array:
    """Nearly white points, moved a little to have exactly zero mean and unit covariance."""
    offsets = points - points.mean(axis=1, keepdims=True)
    return np.linalg.inv(np.linalg.cholesky(offsets.dot(offsets.T) / points.shape[1])).dot(offsets)


def _effective_share(weights: Array) -> float:
    total = weights.sum()
    return float(1 / (len(weights) * np.square(weights / total).sum())) if total > 0 else 0.0


def _bearable_power(weights: Array, scores: Array, most: float, enough: float) -> tuple[float, Array]:
    """A power of a likelihood, and its weights: `most` if that leaves the share `enough`, else a stage's."""
    weighted = weights * np.exp(most * scores)
    if _effective_share(weighted) >= enough:
        return most, weighted
    low, high = min(most, 0.1 / max(-float(scores.min()), 0.1)), most
    while high > 1.2 * low:
        middle = sqrt(low) * sqrt(high)
        if _effective_share(weights * np.exp(middle * scores)) >= _STAGE_KEEPS:
            low = middle
        else:
            high = middle
    return low, weights * np.exp(low * scores)
