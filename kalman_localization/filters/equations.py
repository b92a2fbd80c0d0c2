"""Internal. The Kalman equations as pure functions of a mean x and a covariance P.

Nothing here checks or changes its arguments. At these sizes the cost is the number of NumPy calls, hence
`dot` rather than `@`, and BLAS and LAPACK rather than `numpy.linalg`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import log, tau

import numpy as np

from kalman_localization.errors import InputError
from kalman_localization.filters.arrays import Array, linalg, symmetric, wrap_rows

_LOG_TAU = log(tau)


@dataclass(slots=True, eq=False)
class Correction:
    """How a measurement compared with what the filter expected."""

    innovation: Array
    """y: measured minus expected, with angles wrapped."""
    covariance: Array
    """S: the covariance that y has if the models are right."""
    nis: float
    """The normalised innovation squared, y' S^-1 y: chi-square with `dof` degrees of freedom."""
    _evidence: float | None = field(default=None, repr=False)

    @property
    def log_likelihood(self) -> float:
        """The logarithm of the measurement's density, given all earlier measurements."""
        if self._evidence is not None:  # A particle filter's, which need not be Gaussian.
            return self._evidence
        size = len(self.innovation)
        log_determinant = log(self.covariance.item()) if size == 1 else np.linalg.slogdet(self.covariance)[1]
        return -0.5 * (self.nis + float(log_determinant) + size * _LOG_TAU)

    @property
    def dof(self) -> int:
        """The size of the measurement."""
        return len(self.innovation)


def predict_covariance(covariance: Array, jacobian: Array, noise: Array) -> Array:
    """F P F' + Q. The mean goes through the motion itself."""
    return symmetric(jacobian.dot(covariance).dot(jacobian.T) + noise)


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

    The last is found as A - (A H' - K R) K', with A = P - K H P. P and R are symmetric, and are given to BLAS
    transposed, which spares it a copy.
    """
    gemm = linalg().blas.dgemm  # gemm(a, A, B, b, C) is a A B + b C, in one call.
    transposed = jacobian.T
    cross = gemm(1.0, jacobian, covariance.T)
    gain, correction = weigh(innovation, gemm(1.0, cross, transposed, 1.0, noise.T), cross)
    kept = gemm(-1.0, gain, cross, 1.0, covariance.T)
    excess = gemm(1.0, kept, transposed, -1.0, gemm(1.0, gain, noise.T))
    corrected = gemm(-1.0, excess, gain.T, 1.0, kept)
    return wrap_rows(mean + gain.dot(innovation), angles), symmetric(corrected.T), correction


def weigh(innovation: Array, spread: Array, cross: Array) -> tuple[Array, Correction]:
    """The gain K = C' S^-1 and the innovation's score. C is the m x n cross-covariance."""
    # One range at a time is the usual case: spare LAPACK.
    if len(innovation) == 1 and (variance := spread.item()) > 0:
        error = innovation.item()
        return cross.T / variance, Correction(innovation, spread, error * error / variance)
    scipy = linalg()
    root, gain, failed = scipy.lapack.dposv(spread, cross)
    if failed:
        raise InputError(f'the innovation covariance must be positive definite, not {spread.tolist()}')
    nis = scipy.blas.ddot(innovation, scipy.lapack.dpotrs(root, innovation)[0])
    return gain.T, Correction(innovation, spread, nis)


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
