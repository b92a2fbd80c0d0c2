"""Internal. The interface that every filter has."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from kalman_localization.errors import InputError
from kalman_localization.filters.arrays import Array, as_covariance, as_indices, as_vector, checked, wrap_rows
from kalman_localization.filters.equations import Correction
from kalman_localization.filters.models import Measurement, Motion


class Filter(ABC):
    """An estimate of a state, whose entries `angles` are angles and are kept in [-pi, pi).

    Models are given with each step, so they may change with each step. A step that raises changes nothing,
    and ``copy.copy(filter)`` is a cheap snapshot that later steps leave alone.
    """

    def __init__(self, mean: ArrayLike, covariance: ArrayLike, *, angles: Sequence[int] = ()) -> None:
        start = as_vector('the mean', mean)
        self._size = len(start)
        self._angles = as_indices("the state's angles", angles, self._size)
        self._mean = wrap_rows(start.copy(), self._angles)
        self._covariance = as_covariance('the covariance', covariance, self._size)

    @property
    def mean(self) -> Array:
        """A copy of the estimate, of shape (n,)."""
        return self._gaussian()[0].copy()

    @property
    def covariance(self) -> Array:
        """A copy of the estimate's covariance, n x n."""
        return self._gaussian()[1].copy()

    def predict(self, motion: Motion, control: Any = None) -> None:
        """Move the estimate on by one step."""
        if len(motion._noise) != self._size:
            raise InputError(
                f'the motion noise must have shape ({self._size}, {self._size}), like the covariance, '
                f'not {motion._noise.shape}'
            )
        self._predict(motion, control)

    def correct(self, measurement: Measurement, measured: ArrayLike) -> Correction:
        """Take in the value `measured`, and say how it compared with what `measurement` expected."""
        if measurement._states not in (self._size, None):
            raise InputError(
                f'the measurement matrix must have {self._size} columns, one for each state, '
                f'not {measurement._states}'
            )
        return self._correct(measurement, checked('the measured value', measured, (measurement._size,)))

    def _gaussian(self) -> tuple[Array, Array]:
        return self._mean, self._covariance

    @abstractmethod
    def _predict(self, motion: Motion, control: Any) -> None: ...

    @abstractmethod
    def _correct(self, measurement: Measurement, measured: Array) -> Correction: ...
