"""Internal. Motion and measurement models: what the system does, apart from how it is estimated.

A model's function takes one state, of shape (n,), or many as the columns of an n x N array. Code such as
``x, y, heading = state`` followed by ``np.array([...])`` serves both.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalman_localization.errors import InputError
from kalman_localization.filters.arrays import (
    Array,
    as_covariance,
    as_indices,
    as_matrix,
    checked,
    identity,
    wrap_rows,
)


class Motion:
    """x <- function(x, control) + w, where w is Gaussian with covariance `noise`.

    `control` is whatever is given to `predict`. `jacobian(x, control)` is the n x n derivative by the state;
    without it the extended filter takes central differences.
    """

    def __init__(
        self,
        function: Callable[[Array, Any], ArrayLike],
        noise: ArrayLike,
        jacobian: Callable[[Array, Any], ArrayLike] | None = None,
    ) -> None:
        self._function = function
        self._jacobian = jacobian
        self._noise = as_covariance('the motion noise', noise, singular=True)

    def _move(self, states: Array, control: Any) -> Array:
        return checked("the motion function's result", self._function(states, control), states.shape)

    def _linearise(self, state: Array, control: Any, angles: Sequence[int]) -> tuple[Array, Array]:
        if self._jacobian is None:
            return _differences(lambda states: self._move(states, control), state, angles)
        jacobian = checked('the motion Jacobian', self._jacobian(state, control), self._noise.shape)
        return self._move(state.copy(), control), jacobian


class LinearMotion(Motion):
    """x <- F x + B u + w, with `transition` F, `control_matrix` B and the covariance `noise` of w."""

    def __init__(
        self, transition: ArrayLike, noise: ArrayLike, control_matrix: ArrayLike | None = None
    ) -> None:
        size = len(as_matrix('the transition matrix', transition))
        self._transition = as_matrix('the transition matrix', transition, size, size)
        self._noise = as_covariance('the motion noise', noise, size, singular=True)
        self._control_matrix = (
            None if control_matrix is None else as_matrix('the control matrix', control_matrix, size)
        )

    def _move(self, states: Array, control: Any) -> Array:
        moved = self._transition.dot(states)
        if control is not None:
            if self._control_matrix is None:
                raise InputError('a control was given, but the LinearMotion has no control_matrix')
            push = self._control_matrix.dot(checked('the control', control, self._control_matrix.shape[1:]))
            moved += push if states.ndim == 1 else push[:, None]
        return moved

    def _linearise(self, state: Array, control: Any, angles: Sequence[int]) -> tuple[Array, Array]:
        return self._move(state, control), self._transition


class Measurement:
    """z = function(x) + v, where v has covariance `noise`, and the entries `angles` of z are angles.

    `jacobian(x)` is the m x n derivative; without it the extended filter takes central differences.
    `log_likelihood(states, z)` gives N values for n x N states. The particle filter weighs by it in place of
    the Gaussian; the other filters, and NIS, use only `function` and `noise`.
    """

    _states: int | None = None

    def __init__(
        self,
        function: Callable[[Array], ArrayLike],
        noise: ArrayLike,
        jacobian: Callable[[Array], ArrayLike] | None = None,
        *,
        angles: Sequence[int] = (),
        log_likelihood: Callable[[Array, Array], ArrayLike] | None = None,
    ) -> None:
        self._function = function
        self._jacobian = jacobian
        self._log_likelihood = log_likelihood
        self._noise = as_covariance('the measurement noise', noise)
        self._size = len(self._noise)
        self._angles = as_indices("the measurement's angles", angles, self._size)

    def _expect(self, states: Array) -> Array:
        shape = (self._size, *states.shape[1:])
        return checked("the measurement function's result", self._function(states), shape)

    def _linearise(self, state: Array) -> tuple[Array, Array]:
        if self._jacobian is None:
            return _differences(self._expect, state, self._angles)
        jacobian = checked('the measurement Jacobian', self._jacobian(state), (self._size, len(state)))
        return self._expect(state.copy()), jacobian


class LinearMeasurement(Measurement):
    """z = H x + v, with `matrix` H. The other arguments are `Measurement`'s."""

    def __init__(
        self,
        matrix: ArrayLike,
        noise: ArrayLike,
        *,
        angles: Sequence[int] = (),
        log_likelihood: Callable[[Array, Array], ArrayLike] | None = None,
    ) -> None:
        self._matrix = as_matrix('the measurement matrix', matrix)
        super().__init__(self._matrix.dot, noise, angles=angles, log_likelihood=log_likelihood)
        rows, self._states = self._matrix.shape
        if rows != self._size:
            raise InputError(f'the measurement noise must have shape ({rows}, {rows}), not {np.shape(noise)}')

    def _linearise(self, state: Array) -> tuple[Array, Array]:
        return self._matrix.dot(state), self._matrix


def _differences(
    function: Callable[[Array], Array], state: Array, angles: Sequence[int]
) -> tuple[Array, Array]:
    """A function's value and its Jacobian by central differences."""
    size = len(state)
    # Nearly absolute: a position far from the origin does not make the scene around it any larger.
    steps = np.maximum(1e-5, 1e-9 * np.abs(state))
    offsets = identity(size) * steps
    values = function(state[:, None] + np.hstack([offsets, -offsets, np.zeros((size, 1))]))
    return values[:, -1].copy(), wrap_rows(values[:, :size] - values[:, size:-1], angles) / (2 * steps)
