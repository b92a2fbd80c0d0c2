"""Internal. The particle filter."""

from collections.abc import Sequence
from math import log, tau
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalman_localization.errors import InputError
from kalman_localization.filters.arrays import Array, square_root, wrap_rows
from kalman_localization.filters.base import Filter
from kalman_localization.filters.cloud import Cloud
from kalman_localization.filters.equations import Correction, weigh
from kalman_localization.filters.models import Measurement, Motion


class ParticleFilter(Filter):
    """A regularised particle filter with progressive correction, for any likelihood.

    It starts as `count` draws from the given Gaussian. The same `seed` and steps give the same particles.
    """

    def __init__(
        self,
        mean: ArrayLike,
        covariance: ArrayLike,
        *,
        angles: Sequence[int] = (),
        count: int = 1000,
        seed: int = 0,
    ) -> None:
        super().__init__(mean, covariance, angles=angles)
        for name, value, least in (('count', count, 2 * self._size + 1), ('seed', seed, 0)):
            if not isinstance(value, int | np.integer) or value < least:
                raise InputError(f'{name} must be a whole number, {least} or more, not {value!r}')
        self._cloud = Cloud.around(self._mean, self._covariance, count, self._angles, seed)

    @property
    def particles(self) -> Array:
        """A copy of the particles, as the columns of an n x count array."""
        return self._cloud.points.copy()

    @property
    def weights(self) -> Array:
        """A copy of the particles' weights, which sum to one."""
        return self._cloud.weights.copy()

    def _gaussian(self) -> tuple[Array, Array]:
        return self._cloud.gaussian

    def _predict(self, motion: Motion, control: Any) -> None:
        self._cloud = self._cloud.predict(lambda states: motion._move(states.copy(), control), motion._noise)

    def _correct(self, measurement: Measurement, measured: Array) -> Correction:
        expected, spread = self._cloud.moments_of(measurement._expect(self.particles), measurement._angles)
        innovation = wrap_rows(measured - expected, measurement._angles)
        _, correction = weigh(innovation, spread + measurement._noise, spread)
        self._cloud, evidence = self._cloud.correct(
            lambda states: _log_likelihood(measurement, states.copy(), measured)
        )
        return Correction(innovation, correction.covariance, correction.nis, evidence)


def _log_likelihood(measurement: Measurement, states: Array, measured: Array) -> Array:
    if measurement._log_likelihood is not None:
        scores = np.asarray(measurement._log_likelihood(states, measured), float)
        if scores.shape != states.shape[1:]:
            raise InputError(
                f"log_likelihood's result must have shape {states.shape[1:]}, not {scores.shape}"
            )
        return scores
    root = square_root(measurement._noise)
    errors = wrap_rows(measured[:, None] - measurement._expect(states), measurement._angles)
    squares = np.square(np.linalg.inv(root).dot(errors)).sum(axis=0)
    return -0.5 * (squares + len(measured) * log(tau)) - np.log(root.diagonal()).sum()
