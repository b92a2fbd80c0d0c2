"""Internal. The linear, extended and unscented Kalman filters."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from kalman_localization.errors import InputError
from kalman_localization.filters import equations, unscented
from kalman_localization.filters.arrays import Array, as_covariance, wrap_rows
from kalman_localization.filters.base import Filter
from kalman_localization.filters.equations import Correction
from kalman_localization.filters.models import LinearMeasurement, LinearMotion, Measurement, Motion


class ExtendedKalmanFilter(Filter):
    """The Kalman filter on models linearised at the mean."""

    def _predict(self, motion: Motion, control: Any) -> None:
        mean, jacobian = motion._linearise(self._mean, control, self._angles)
        self._covariance = equations.predict_covariance(self._covariance, jacobian, motion._noise)
        self._mean = wrap_rows(mean, self._angles)

    def _correct(self, measurement: Measurement, measured: Array) -> Correction:
        expected, jacobian = measurement._linearise(self._mean)
        innovation = wrap_rows(measured - expected, measurement._angles)
        self._mean, self._covariance, correction = equations.correct(
            self._mean, self._covariance, innovation, jacobian, measurement._noise, self._angles
        )
        return correction


class KalmanFilter(ExtendedKalmanFilter):
    """The linear Kalman filter. It is exact, because it takes only `LinearMotion` and `LinearMeasurement`."""

    def _predict(self, motion: Motion, control: Any) -> None:
        if not isinstance(motion, LinearMotion):
            raise InputError('a KalmanFilter needs a LinearMotion; use an ExtendedKalmanFilter')
        self._mean = wrap_rows(motion._move(self._mean, control), self._angles)
        self._covariance = equations.predict_covariance(self._covariance, motion._transition, motion._noise)

    def _correct(self, measurement: Measurement, measured: Array) -> Correction:
        if not isinstance(measurement, LinearMeasurement):
            raise InputError('a KalmanFilter needs a LinearMeasurement; use an ExtendedKalmanFilter')
        return ExtendedKalmanFilter._correct(self, measurement, measured)


class UnscentedKalmanFilter(Filter):
    """The Kalman filter on moments carried through the models by 2n + 1 sigma points. Needs no Jacobians."""

    def __init__(
        self,
        mean: ArrayLike,
        covariance: ArrayLike,
        *,
        angles: Sequence[int] = (),
        points: unscented.SigmaPoints = unscented.DEFAULT_POINTS,
    ) -> None:
        super().__init__(mean, covariance, angles=angles)
        reach_squared, alpha_squared, beta = points._scaling(self._size)
        self._may_go_negative = (alpha_squared - beta) * self._size > reach_squared
        self._points = points

    def _predict(self, motion: Motion, control: Any) -> None:
        mean, covariance = unscented.predict(
            self._mean,
            self._covariance,
            lambda states: motion._move(states, control),
            motion._noise,
            self._angles,
            self._points,
        )
        self._accept(mean, covariance)

    def _correct(self, measurement: Measurement, measured: Array) -> Correction:
        mean, covariance, correction = unscented.correct(
            self._mean,
            self._covariance,
            measured,
            measurement._expect,
            measurement._noise,
            self._angles,
            measurement._angles,
            self._points,
        )
        self._accept(mean, covariance)
        return correction

    def _accept(self, mean: Array, covariance: Array) -> None:
        if self._may_go_negative:
            as_covariance(
                f'with the negative centre weight of {self._points}, the covariance',
                covariance,
                singular=True,
            )
        self._mean, self._covariance = mean, covariance
