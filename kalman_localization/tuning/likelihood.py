"""The noise variances that make the linearised drive likeliest: restricted maximum likelihood.

With S the covariance of all misfits, u = S^-1 (misfits) and S_i the part of S that is due to variance i, the
log-likelihood's slope by that variance's logarithm is (u' S_i u - trace(S^-1 S_i)) / 2: what was observed
less what was expected. Its curvature is close to (S_i u)' S^-1 (S_j u) / 2, the "average information".
"""

from math import tau

import numpy as np

from kalman_localization.tuning.smoother import Rows, Smoother, Steps

FIRST_ON_WALL = 0.8
"""The share of readings that is taken to be of walls, until it has been estimated."""

_LIMITS = (3e-4**2, 3.0**2)
"""Of a variance. One that the drive says nothing about would otherwise run off to zero or infinity."""
_LEAST_STEP_VARIANCE = 1e-9
"""Keeps the equations solvable between readings of one moment."""
_LONGEST_STRIDE = 1.5
"""In the logarithm of a variance."""
_CLUTTER_SPAN = 2.0
"""Clutter is spread over about this many metres."""
_BLOCKS = 12
"""The parts of the drive that are compared: enough to show a scatter, and each long enough to stand alone."""


class Likelihood:
    """The likelihood near one set of variances: the odometry's two, then those that the rows name."""

    def __init__(
        self, steps: Steps, rows: Rows, variances: np.ndarray, on_wall: np.ndarray, prior: np.ndarray
    ) -> None:
        """`on_wall` is the probability that each row is not clutter."""
        self.rows, self.variances, self.on_wall = rows, variances, on_wall
        count = len(steps.cut)
        parts = steps.noises * variances[:2, None, None, None]
        floor = np.where(steps.cut, 1.0, _LEAST_STEP_VARIANCE)[:, None, None] * np.eye(3)
        self._step_weights = weights = np.linalg.inv(parts.sum(axis=0) + floor)
        self._row_variances = variances[rows.noise] + rows.known_variance
        self.smoother = smoother = Smoother(steps, rows, weights, on_wall / self._row_variances, prior)

        self._pulls = smoother.weights @ smoother.residuals
        """u: the steps' three each, then the rows'."""
        self._step_pulls, row_pulls = self._pulls[: 3 * count].reshape(-1, 3), self._pulls[3 * count :]
        self._row_residuals = smoother.residuals[3 * count :]
        fitted_steps, self._fitted_rows = smoother.fitted_variances()
        self._pull_covariances = weights - weights @ fitted_steps @ weights
        self._leverages = np.minimum(self._fitted_rows * on_wall / self._row_variances, 1 - 1e-9)

        shares = variances[rows.noise] / self._row_variances
        step_changes = np.einsum('inab,nb->nai', parts, self._step_pulls)
        self._curvature = self._average_information(step_changes, shares * self._row_residuals)

        self.observed, self.expected = np.zeros((2, count, len(variances)))
        """The two terms of the slope, for each pose and variance."""
        self.observed[:, :2] = np.einsum('nai,na->ni', step_changes, self._step_pulls)
        self.expected[:, :2] = np.einsum('inab,nab->ni', parts, self._pull_covariances)
        np.add.at(self.observed, (rows.pose, rows.noise), shares * row_pulls * self._row_residuals)
        np.add.at(self.expected, (rows.pose, rows.noise), shares * (on_wall - self._leverages))

    def likelier_variances(self) -> np.ndarray:
        """After one step of Newton's method, damped so that it is safe far from the maximum too."""
        slope = (self.observed - self.expected).sum(axis=0) / 2
        damping = np.diag(np.abs(slope) / _LONGEST_STRIDE + 1e-3)
        stride = np.linalg.solve(self._curvature + damping, slope)
        return np.clip(self.variances * np.exp(np.clip(stride, -_LONGEST_STRIDE, _LONGEST_STRIDE)), *_LIMITS)

    def likelier_walls(self) -> np.ndarray:
        """`on_wall` anew. Each row is judged by what the others predict, so that none vouches for itself."""
        rows, free = self.rows, 1 - self._leverages
        counts = np.bincount(rows.noise)
        shares = ((np.bincount(rows.noise, self.on_wall) + 1) / (counts + 2))[rows.noise]
        spreads = self._row_variances + np.maximum(self._fitted_rows, 0.0) / free
        return np.where(
            rows.may_be_clutter, wall_probability(self._row_residuals / free, spreads, shares), 1.0
        )

    def step_surprises(self) -> np.ndarray:
        """How far each step is from what the rest of the drive says: chi-square, with up to three degrees."""
        covariances = self._pull_covariances + 1e-4 * self._step_weights
        solved = np.linalg.solve(covariances, self._step_pulls[:, :, None])[:, :, 0]
        return (solved * self._step_pulls).sum(axis=1)

    def noise_errors(self) -> np.ndarray:
        """The standard error of each sigma, as a share of it."""
        covariance = np.linalg.inv(self._curvature + 1e-6 * np.eye(len(self.variances)))
        return np.sqrt(np.abs(covariance.diagonal())) / 2 * self._doubt()

    def constant_covariance(self) -> np.ndarray:
        """By the curvature; widened for each constant on which parts of the drive disagree by more.

        Real errors persist from reading to reading, which the curvature knows nothing of.
        """
        smoother, count = self.smoother, len(self._step_pulls)
        blocks = np.r_[np.arange(count).repeat(3), self.rows.pose] * _BLOCKS // count
        slopes = np.array([self._pulls[blocks == b] @ smoother.effects[blocks == b] for b in range(_BLOCKS)])
        scatter = ((slopes @ smoother.covariance) ** 2).sum(axis=0) * _BLOCKS / (_BLOCKS - 1)
        widening = np.sqrt(np.maximum(scatter / smoother.covariance.diagonal(), 1.0)) * self._doubt()
        return smoother.covariance * np.outer(widening, widening)

    def _average_information(self, of_steps: np.ndarray, of_rows: np.ndarray) -> np.ndarray:
        """From S_i u: of each step for the odometry's two variances, and of each row for its own."""
        first_row = 3 * len(of_steps)
        changes = np.zeros((len(self._pulls), len(self.variances)))
        changes[:first_row, :2] = of_steps.reshape(-1, 2)
        changes[first_row + np.arange(len(of_rows)), self.rows.noise] = of_rows
        return self.smoother.information(changes) / 2

    def _doubt(self) -> float:
        """The curvature takes it as known which readings are clutter. This roughly allows for that."""
        return (len(self.on_wall) + 1) / (float(self.on_wall.sum()) + 1)


def wall_probability(
    misses: np.ndarray, variance: np.ndarray | float, share: np.ndarray | float
) -> np.ndarray:
    """That readings which miss by so much are of the wall, if that `share` of all readings is."""
    as_wall = share * np.exp(np.maximum(-0.5 * misses**2 / variance, -40.0)) / np.sqrt(tau * variance)
    return as_wall / (as_wall + (1 - share) / _CLUTTER_SPAN)
