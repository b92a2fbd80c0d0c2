"""The three filters that can carry a hypothesis. They share the models, and so the outputs and the alarm."""

from math import log
from typing import NamedTuple, Protocol

import numpy as np

from kalman_localization.filters import equations, unscented
from kalman_localization.filters.arrays import inverse, linalg, symmetric
from kalman_localization.filters.cloud import Cloud
from kalman_localization.models.motion import YAW, Step, move, move_and_jacobian
from kalman_localization.models.range_fit import RangeFit, Slice, merged_update
from kalman_localization.models.scan_match import ScanMatch

ANGLES = (YAW,)
_PARTICLES = 600
_IDENTITY = np.eye(3)


class Estimator(Protocol):
    """An estimate of the state that never changes: every step gives a new one."""

    @property
    def mean(self) -> np.ndarray: ...

    @property
    def covariance(self) -> np.ndarray: ...

    def like(self, mean: np.ndarray, covariance: np.ndarray) -> 'Estimator':
        """The same kind of filter, started afresh."""

    def predict(self, step: Step, noise: np.ndarray) -> 'Estimator': ...

    def correct_range(self, fit: RangeFit, distance: float) -> 'Estimator': ...

    def correct_scan(self, match: ScanMatch) -> 'Estimator': ...


class Extended(NamedTuple):
    """The extended Kalman filter.

    Every measurement sees the pose alone, so its corrections are a fast path through the library's equations:
    x + P g and P - P G P, with g = H' S^-1 y and G = H' S^-1 H found in three dimensions.
    """

    mean: np.ndarray
    covariance: np.ndarray

    def like(self, mean: np.ndarray, covariance: np.ndarray) -> 'Extended':
        return Extended(mean, covariance)

    def predict(self, step: Step, noise: np.ndarray) -> 'Extended':
        mean, jacobian = move_and_jacobian(self.mean, step)
        return Extended(mean, equations.predict_covariance(self.covariance, jacobian, noise))

    def correct_range(self, fit: RangeFit, distance: float) -> 'Extended':
        pull, gain = merged_update(fit)
        cross = self.covariance[:3]
        return Extended(
            self.mean + pull.dot(cross), symmetric(self.covariance - cross.T.dot(gain).dot(cross))
        )

    def correct_scan(self, match: ScanMatch) -> 'Extended':
        """The match has the pose's posterior, and the calibration follows by its regression on the pose.

        Unlike P - P G P, that holds when a scan narrows a vague pose by more digits than a float has.
        """
        cross = self.covariance[:3]
        regression = inverse(cross[:, :3])[0].dot(cross)
        regression[:, :3] = _IDENTITY
        given_pose = self.covariance - regression.T.dot(cross)
        given_pose[:3] = given_pose[:, :3] = 0.0
        covariance = given_pose + regression.T.dot(match.covariance).dot(regression)
        return Extended(self.mean + match.pull.dot(cross), symmetric(covariance))


class Unscented(NamedTuple):
    """The unscented Kalman filter."""

    mean: np.ndarray
    covariance: np.ndarray

    def like(self, mean: np.ndarray, covariance: np.ndarray) -> 'Unscented':
        return Unscented(mean, covariance)

    def predict(self, step: Step, noise: np.ndarray) -> 'Unscented':
        return Unscented(*unscented.predict(*self, lambda states: move(states, step), noise, ANGLES))

    def correct_range(self, fit: RangeFit, distance: float) -> 'Unscented':
        shift = np.dot(fit.across, self.covariance[:3])
        narrowed = self.covariance - fit.carried * np.outer(shift, shift)
        parts = []
        for piece in fit.slices:
            prior = Unscented(self.mean + piece.offset * shift, narrowed)
            parts.append((piece.as_clutter, *prior))
            if piece.wall:
                parts.append((piece.as_wall, *prior._correct_slice(piece, distance)))
        weights, means, covariances = zip(*parts, strict=True)
        return Unscented(*equations.merge(weights, means, covariances, ANGLES))

    def correct_scan(self, match: ScanMatch) -> 'Unscented':
        rows, measured = match.as_measurement()
        centre = self.mean[:3, None]
        return Unscented(
            *unscented.correct(*self, measured, lambda s: rows @ (s[:3] - centre), _IDENTITY, ANGLES)[:2]
        )

    def _correct_slice(self, piece: Slice, distance: float) -> tuple[np.ndarray, np.ndarray]:
        assert piece.wall
        wall, noise = piece.wall, np.array([[piece.variance]])
        return unscented.correct(*self, np.array([distance]), lambda s: wall.measure(s)[None], noise, ANGLES)[
            :2
        ]


class Particles(NamedTuple):
    """The particle filter."""

    cloud: Cloud

    @classmethod
    def around(cls, mean: np.ndarray, covariance: np.ndarray, seed: int = 0) -> 'Particles':
        return cls(Cloud.around(mean, covariance, _PARTICLES, ANGLES, seed))

    @property
    def mean(self) -> np.ndarray:
        return self.cloud.gaussian[0]

    @property
    def covariance(self) -> np.ndarray:
        return self.cloud.gaussian[1]

    def like(self, mean: np.ndarray, covariance: np.ndarray) -> 'Particles':
        return Particles.around(mean, covariance, self.cloud.seed + self.cloud.draws)

    def predict(self, step: Step, noise: np.ndarray) -> 'Particles':
        return Particles(self.cloud.predict(lambda states: move(states, step), noise))

    def correct_range(self, fit: RangeFit, distance: float) -> 'Particles':
        """Each particle is scored against the wall of the slice that it lies in."""
        offsets = np.array([piece.offset for piece in fit.slices])
        borders = (offsets[1:] + offsets[:-1]) / 2

        def log_likelihood(states: np.ndarray) -> np.ndarray:
            slices = borders.searchsorted(np.dot(fit.across, self._offsets(states)))
            density = np.full(len(slices), 1e-300)
            for number, piece in enumerate(fit.slices):
                inside = slices == number
                density[inside] += piece.clutter_density
                if piece.wall:
                    misses = distance - piece.wall.measure(states[:, inside])
                    exponent = misses**2 / piece.variance + log(2 * np.pi * piece.variance)
                    density[inside] += piece.wall_share * np.exp(-0.5 * exponent)
            return np.log(density)

        return Particles(self.cloud.correct(log_likelihood)[0])

    def correct_scan(self, match: ScanMatch) -> 'Particles':
        rows, measured = match.as_measurement()

        def log_likelihood(states: np.ndarray) -> np.ndarray:
            return -0.5 * np.square(rows.dot(self._offsets(states)) - measured[:, None]).sum(axis=0)

        return Particles(self.cloud.correct(log_likelihood)[0])

    def _offsets(self, states: np.ndarray) -> np.ndarray:
        return equations.wrap_rows(states[:3] - self.mean[:3, None], ANGLES)


def start_estimator(kind: str, mean: np.ndarray, covariance: np.ndarray) -> Estimator:
    """The filter that the parameter `filter` names."""
    if kind != 'ekf':
        linalg()  # Loaded now, and not while the robot drives.
    if kind == 'particle':
        return Particles.around(mean, covariance)
    return Unscented(mean, covariance) if kind == 'ukf' else Extended(mean, covariance)
