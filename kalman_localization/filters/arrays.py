"""Internal. Arrays from users, checked; and the small pieces of algebra that every filter needs."""

from collections.abc import Sequence
from functools import cache
from math import isfinite, pi, tau
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kalman_localization.errors import InputError

Array = NDArray[np.float64]

_ROUNDING = 1e-9
"""How far, relative to its standard deviations, a covariance may be from symmetric and positive."""


def as_array(name: str, value: ArrayLike) -> Array:
    """A finite, read-only copy in floats."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f'{name} must be an array of numbers, not {value!r}') from None
    if not np.isfinite(array).all():
        raise InputError(f'{name} must be finite, not {value!r}')
    array.setflags(write=False)
    return array


def as_vector(name: str, value: ArrayLike, size: int | None = None) -> Array:
    """A checked vector. A number is a vector of one."""
    vector = np.atleast_1d(as_array(name, value))
    if vector.ndim != 1 or not vector.size or size not in (None, vector.size):
        raise InputError(f'{name} must have shape ({size or "n"},), not {vector.shape}')
    return vector


def as_matrix(name: str, value: ArrayLike, rows: int | None = None, columns: int | None = None) -> Array:
    """A checked matrix. A number or a vector is a matrix of one row."""
    matrix = np.atleast_2d(as_array(name, value))
    if matrix.shape != (rows or matrix.shape[0], columns or matrix.shape[1]) or not matrix.size:
        raise InputError(f'{name} must have shape ({rows or "m"}, {columns or "n"}), not {np.shape(value)}')
    return matrix


def as_covariance(name: str, value: ArrayLike, size: int | None = None, *, singular: bool = False) -> Array:
    """A checked covariance: symmetric and positive definite, or semi-definite if it may be `singular`."""
    matrix = as_matrix(name, value, size, size)
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f'{name} must be a square matrix, not of shape {np.shape(value)}')
    # Judged as correlations, so that the units of one state cannot hide a fault in another.
    sigmas = np.sqrt(np.abs(matrix.diagonal()))
    sigmas[sigmas == 0] = sigmas.max() or 1.0
    correlation = matrix / np.outer(sigmas, sigmas)
    if np.abs(correlation - correlation.T).max() > _ROUNDING:
        raise InputError(f'{name} must be symmetric, not {matrix.tolist()}')
    try:
        np.linalg.cholesky(correlation + _ROUNDING * identity(len(matrix)) if singular else matrix)
    except np.linalg.LinAlgError:
        raise InputError(
            f'{name} must be positive {"semi-" if singular else ""}definite, '
            f'but its smallest eigenvalue is {np.linalg.eigvalsh(matrix)[0]:.3g}'
        ) from None
    return matrix


def as_indices(name: str, indices: Sequence[int], size: int) -> tuple[int, ...]:
    """Checked places in a vector of `size`."""
    if np.ndim(indices) != 1 or not all(isinstance(i, int | np.integer) and 0 <= i < size for i in indices):
        raise InputError(f'{name} must be a list of indices from 0 to {size - 1}, not {indices!r}')
    return tuple(indices)


def checked(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
    """A finite array of this shape, quickly and without a copy. A first axis of one may be left out."""
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError):
        raise InputError(f'{name} must be an array of numbers of shape {shape}, not {value!r}') from None
    if array.shape != shape:
        if (1, *array.shape) != shape:
            raise InputError(f'{name} must have shape {shape}, not {array.shape}')
        array = array[None]
    flat = array if array.ndim == 1 else array.ravel()
    if not isfinite(sum(flat.tolist()) if len(flat) < 40 else flat.sum()):
        raise InputError(f'{name} must be finite, not {value!r}')
    return array


def wrap_rows(values: Array, angles: Sequence[int]) -> Array:
    """Bring the rows `angles` of a vector, or of vectors in columns, into [-pi, pi), in place."""
    for row in angles:
        values[row] = (values[row] + pi) % tau - pi
    return values


def symmetric(matrix: Array) -> Array:
    """The matrix with its upper triangle mirrored, so that rounding cannot build up between the two."""
    return matrix.ravel()[_mirror(len(matrix))]


def inverse(matrix: Array) -> tuple[Array, float]:
    """Of a symmetric 3 x 3 matrix, with its determinant. LAPACK's overhead would be most of the time."""
    (a, b, c), (_, d, e), (_, _, f) = matrix.tolist()
    xx, xy, xz, yy, yz, zz = (
        d * f - e * e,
        c * e - b * f,
        b * e - c * d,
        a * f - c * c,
        b * c - a * e,
        a * d - b * b,
    )
    determinant = a * xx + b * xy + c * xz
    return np.array((xx, xy, xz, xy, yy, yz, xz, yz, zz)).reshape(3, 3) * (1 / determinant), determinant


def square_root(covariance: Array) -> Array:
    """A matrix L with L L' = covariance: Cholesky's, or from the eigenvectors where that does not exist."""
    root, failed = linalg().lapack.dpotrf(covariance, 1)
    if not failed:
        return root
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0.0))


@cache
def linalg() -> ModuleType:
    """`scipy.linalg`. It is loaded at its first use, as that takes 0.3 s and many programs never need it."""
    from scipy import linalg

    return linalg


@cache
def identity(size: int) -> Array:
    """A shared, read-only identity matrix."""
    return as_array('identity', np.eye(size))


@cache
def _mirror(size: int) -> NDArray[np.intp]:
    places = np.arange(size * size).reshape(size, size)
    return np.minimum(places, places.T)
