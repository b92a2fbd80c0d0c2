"""The linearised model of a whole drive, solved at once.

The unknowns are a shift d_k of each pose on the path, and a shift c of the constants (calibration, biases and
time offsets). Odometry gives a step to each pose, and each sensor gives rows:

    z_k = d_k - F_k d_(k-1) - G_k c + noise        y = H d_k + g c + noise

A Kalman filter would work through these in turn, and its innovations' densities multiply to the likelihood.
A banded Cholesky factor is the same recursion in compiled code, and gives the smoothed path as well.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded

_BAND = 5
"""A step links the three unknowns of one pose with those of the next, which are at most this far apart."""


class Steps(NamedTuple):
    """One for each pose."""

    misfit: np.ndarray
    by_pose: np.ndarray
    by_constants: np.ndarray
    """z, F and G."""
    noises: np.ndarray
    """2 x N x 3 x 3: the covariances that a unit distance noise and a unit turn noise would add."""
    cut: np.ndarray
    """True where nothing is known of the motion."""

    def without(self, cut: np.ndarray) -> 'Steps':
        """With those steps cut as well."""
        kept = ~cut[:, None, None]
        return Steps(
            self.misfit * kept[:, 0],
            self.by_pose * kept,
            self.by_constants * kept,
            self.noises * kept,
            self.cut | cut,
        )


class Rows(NamedTuple):
    """Scalar measurements, each of one pose."""

    pose: np.ndarray
    """Its index."""
    misfit: np.ndarray
    by_pose: np.ndarray
    by_constants: np.ndarray
    """y, H and g."""
    noise: np.ndarray
    """The index of the unknown variance that the row has..."""
    known_variance: np.ndarray
    """...besides this."""
    may_be_clutter: np.ndarray


class Smoother:
    """The least-squares solution for given weights. Arrays of residuals hold the steps, then the rows."""

    def __init__(
        self, steps: Steps, rows: Rows, step_weights: np.ndarray, row_weights: np.ndarray, prior: np.ndarray
    ) -> None:
        """The weights are inverse covariances. `prior` holds each constant's misfit, and then its sigma."""
        self._steps, self._rows = steps, rows
        count = len(steps.cut)
        poses = np.arange(count)
        moves = sparse.identity(3 * count) - _blocks(steps.by_pose, np.maximum(poses - 1, 0), count)
        self._by_poses = sparse.vstack([moves, _blocks(rows.by_pose[:, None], rows.pose, count)]).tocsr()
        self.weights = sparse.block_diag(
            [_blocks(step_weights, poses, count), sparse.diags(row_weights)], 'csr'
        )
        self._weighted = (self._by_poses.T @ self.weights).tocsr()
        normal = self._weighted @ self._by_poses
        self._factor = cholesky_banded([np.r_[np.zeros(k), normal.diagonal(k)] for k in range(_BAND, -1, -1)])

        by_constants = np.vstack([-steps.by_constants.reshape(3 * count, -1), rows.by_constants])
        misfits = np.r_[steps.misfit.ravel(), rows.misfit]
        self.effects = self._unexplained(by_constants)
        """What each constant does to the residuals, once the path has given way."""
        weighted = (self.weights @ self.effects).T
        self.covariance = np.linalg.inv(weighted @ self.effects + np.diag(prior[1] ** -2))
        """Of the constants."""
        self.constants = self.covariance @ (weighted @ self._unexplained(misfits) + prior[0] / prior[1] ** 2)
        misfits = misfits - by_constants @ self.constants
        self.shifts = self._solve(misfits).reshape(-1, 3)
        self.residuals = misfits - self._by_poses @ self.shifts.ravel()

    def information(self, changes: np.ndarray) -> np.ndarray:
        """C' S^-1 C, for columns C of changes to the misfits, where S is the covariance of all misfits."""
        left = self._unexplained(changes)
        weighted = (self.weights @ left).T
        along = weighted @ self.effects
        return weighted @ left - along @ self.covariance @ along.T

    def fitted_variances(self) -> tuple[np.ndarray, np.ndarray]:
        """How uncertain the solution is of each step (3 x 3) and each row."""
        own, with_next = self._pose_covariances()
        by_pose, rows = self._steps.by_pose[1:], self._rows
        cross = by_pose @ with_next[:-1]
        steps = own.copy()
        steps[1:] += by_pose @ own[:-1] @ _turned(by_pose) - cross - _turned(cross)
        spread = self.effects @ np.linalg.cholesky(self.covariance)
        of_steps, of_rows = spread[: 3 * len(own)].reshape(len(own), 3, -1), spread[3 * len(own) :]
        return (
            steps + of_steps @ _turned(of_steps),
            np.einsum('ni,nij,nj->n', rows.by_pose, own[rows.pose], rows.by_pose) + (of_rows**2).sum(axis=1),
        )

    def _solve(self, misfits: np.ndarray) -> np.ndarray:
        return cho_solve_banded((self._factor, False), self._weighted @ misfits)

    def _unexplained(self, misfits: np.ndarray) -> np.ndarray:
        return misfits - self._by_poses @ self._solve(misfits)

    def _pose_covariances(self) -> tuple[np.ndarray, np.ndarray]:
        """Each pose's, and that with the next: P_k = A_k + J_k P_(k+1) J_k', unrolled by doubling."""
        count = len(self._steps.cut)
        factor = np.pad(self._factor, ((0, 0), (0, 3)))
        blocks = np.zeros((count, 3, 6))
        for row, column in zip(*np.triu_indices(3, m=6), strict=True):
            blocks[:, row, column] = factor[_BAND + row - column, column::3][:count]
        inverse = np.linalg.inv(blocks[:, :, :3])
        own, gains = inverse @ _turned(inverse), -inverse @ blocks[:, :, 3:]
        far, reach = gains.copy(), 1
        while reach < count:
            own[:-reach] += far[:-reach] @ own[reach:] @ _turned(far[:-reach])
            far[:-reach] = far[:-reach] @ far[reach:]
            reach *= 2
        return own, gains @ np.roll(own, -1, axis=0)


def _blocks(blocks: np.ndarray, poses: np.ndarray, count: int) -> sparse.bsr_matrix:
    """A matrix with these blocks one under another, each in the columns of its pose."""
    shape = len(blocks) * blocks.shape[1], 3 * count
    return sparse.bsr_matrix((blocks, poses, np.arange(len(blocks) + 1)), shape=shape)


def _turned(matrices: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(matrices.swapaxes(1, 2))
