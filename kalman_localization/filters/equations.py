"""Internal. The Kalman equations as pure functions of a mean x and a covariance P.

Nothing here checks or changes its arguments. At these sizes the cost is the number of NumPy calls, hence
`dot` rather than `@`, and LAPACK rather than `numpy.linalg`.
"""

from collections.abc import Sequence
from math import log, tau
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv, dpotrs

from kalman_localization.errors import InputError
from kalman_localization.filters.arrays import Array, identity, symmetric, wrap_rows

_LOG_TAU = log(tau)


class Correction(NamedTuple):
    """How a measurement compared with what the filter expected."""

    innovation: Array
    """y: measured minus expected, with angles wrapped."""
    covariance: Array
    """S: the covariance that y has if the models are right."""
    nis: float
    """The normalised innovation squared, y' S^-1 y: chi-square with `dof` degrees of freedom."""
    log_likelihood: float
    """The logarithm of the measurement's density, given all earlier measurements."""

    @property
    def dof(self) -> int:
        """The size of the measurement."""
        return len(self.innovation)


def predict_covariance(covariance: Array, jacobian: Array, noise: Array) -> Array:
    """F P F' + Q. The mean goes through the motion itself."""
    predicted = jacobian.dot(covariance).dot(jacobian.T)
    predicted += noise
    return symmetric(predicted)


def correct(
    mean: Array,
    covariance: Array,
    innovation: Array,
    jacobian: Array,
    noise: Array,
    angles: Sequence[int] = (),
) -> tuple[Array, Array, Correction]:
    """The linear or extended correction, in Joseph's form, which stays positive under rounding.

    S = H P H' + R,   K = P H' S^-1,   x + K y,   (I - K H) P (I - K H)' + K R K'
    """
    cross = jacobian.dot(covariance)
    spread = cross.dot(jacobian.T)
    spread += noise
    gain, correction = weigh(innovation, spread, cross)
    kept = identity(len(mean)) - gain.dot(jacobian)
    corrected = kept.dot(covariance).dot(kept.T)
    corrected += gain.dot(noise).dot(gain.T)
    return wrap_rows(mean + gain.dot(innovation), angles), symmetric(corrected), correction


def weigh(innovation: Array, spread: Array, cross: Array) -> tuple[Array, Correction]:
    """The gain K = C' S^-1 and the innovation's score. C is the m x n cross-covariance."""
    root, gain, failed = dposv(spread, cross)
    if failed:
        raise InputError(f'the innovation covariance must be positive definite, not {spread.tolist()}')
    nis = float(innovation.dot(dpotrs(root, innovation)[0]))
    log_root = sum(map(log, root.diagonal().tolist()))
    return gain.T, Correction(innovation, spread, nis, -0.5 * (nis + len(innovation) * _LOG_TAU) - log_root)


def moments(points: Array, weights: Array, centre: Array, angles: Sequence[int] = ()) -> tuple[Array, Array]:
    """The mean and covariance of points in columns, whose weights sum to one.

    Angles are averaged as wrapped offsets from `centre`, which should lie among the points.
    """
    offsets = wrap_rows(points - centre[:, None], angles)
    shift = offsets.dot(weights)
    offsets -= shift[:, None]
    return wrap_rows(centre + shift, angles), symmetric((offsets * weights).dot(offsets.T))


def merge(
    weights: Sequence[float] | Array,
    means: Sequence[Array] | Array,
    covariances: Sequence[Array] | Array,
    angles: Sequence[int] = (),
) -> tuple[Array, Array]:
    """The one Gaussian with the mean and covariance of a mixture. The weights need not sum to one."""
    shares = np.divide(weights, sum(weights))
    mean, between = moments(np.array(means).T, shares, means[int(shares.argmax())], angles)
    within = shares.dot(np.array(covariances).reshape(len(shares), -1))
    return mean, between + within.reshape(between.shape)
