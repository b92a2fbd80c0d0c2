"""The three filters that can carry the pose. They share the models, and so the outputs and the alarm."""

from math import sqrt, tau
from typing import NamedTuple

import numpy as np

from kalman_localization.filters import equations, unscented
from kalman_localization.filters.arrays import inverse, linalg, symmetric
from kalman_localization.filters.cloud import Cloud
from kalman_localization.geometry import Pose
from kalman_localization.models.motion import (
    DISTANCE_SCALE,
    STATES,
    VEER,
    YAW,
    Step,
    move,
    move_and_jacobian,
    pose_variances,
)
from kalman_localization.models.range_fit import EPSILON, RangeFit
from kalman_localization.models.scan_match import ScanMatch
from kalman_localization.parameters import Parameters

ANGLES = (YAW,)
# The number of particles for `filter: particle`.
_PARTICLES = 600
# How far off the distance scale, turn scale, veer (rad/m) and swing (m) of an uncalibrated robot are.
_CALIBRATION_SIGMA = 0.03
_IDENTITY = np.eye(3)


class Extended(NamedTuple):
    """The extended Kalman filter. Its corrections are fast paths, which tests hold equal to the library."""

    mean: np.ndarray
    covariance: np.ndarray

    def like(self, mean: np.ndarray, covariance: np.ndarray) -> 'Extended':
        return Extended(mean, covariance)

    def predict(self, step: Step, noise: np.ndarray) -> 'Extended':
        mean, jacobian = move_and_jacobian(self.mean, step)
        return Extended(mean, equations.predict_covariance(self.covariance, jacobian, noise))

    def correct_range(self, fit: RangeFit, distance: float, exponent: float) -> 'Extended':
        """x + b K y  and  P - b K S K' + b (1 - b) K y y' K',  where b is the probability of a hit."""
        cross, p_hit = np.dot(fit.jacobian, self.covariance[:3]), fit.p_hit
        variance = fit.pose_variance + fit.noise_variance / exponent
        gain = fit.innovation / variance
        shrinkage = p_hit * (1 / variance - (1 - p_hit) * gain * gain)
        return Extended(
            self.mean + p_hit * gain * cross, self.covariance - cross[:, None] * cross * shrinkage
        )

    def correct_scan(self, match: ScanMatch) -> 'Extended':
        """The match has the pose's posterior, and the calibration follows by its regression on the pose.

        Unlike P - K S K', that holds when a scan narrows a vague pose by more digits than a float has.
        """
        cross = self.covariance[:3]
        regression = inverse(cross[:, :3])[0].dot(cross)
        regression[:, :3] = _IDENTITY
        given_pose = self.covariance - regression.T.dot(cross)
        given_pose[:3] = given_pose[:, :3] = 0.0
        covariance = given_pose + regression.T.dot(match.covariance).dot(regression)
        return Extended(self.mean + match.weighted_innovation.dot(cross), symmetric(covariance))


class Unscented(NamedTuple):
    """The unscented Kalman filter."""

    mean: np.ndarray
    covariance: np.ndarray

    def like(self, mean: np.ndarray, covariance: np.ndarray) -> 'Unscented':
        return Unscented(mean, covariance)

    def predict(self, step: Step, noise: np.ndarray) -> 'Unscented':
        return Unscented(*unscented.predict(*self, lambda states: move(states, step), noise, ANGLES))

    def correct_range(self, fit: RangeFit, distance: float, exponent: float) -> 'Unscented':
        assert fit.wall
        wall, noise = fit.wall, np.array([[fit.noise_variance / exponent]])
        hit = unscented.correct(*self, np.array([distance]), lambda s: wall.measure(s)[None], noise, ANGLES)
        weights = fit.p_hit, 1 - fit.p_hit
        return Unscented(*equations.merge(weights, (hit[0], self.mean), (hit[1], self.covariance), ANGLES))

    def correct_scan(self, match: ScanMatch) -> 'Unscented':
        (rows, measured), centre = match.as_measurement(), self.mean[:3, None]
        corrected = unscented.correct(*self, measured, lambda s: rows @ (s[:3] - centre), _IDENTITY, ANGLES)
        return Unscented(*corrected[:2])


class Particles(NamedTuple):
    """The particle filter of `filter: particle`."""

    cloud: Cloud

    @property
    def mean(self) -> np.ndarray:
        return self.cloud.gaussian[0]

    @property
    def covariance(self) -> np.ndarray:
        return self.cloud.gaussian[1]

    def like(self, mean: np.ndarray, covariance: np.ndarray) -> 'Particles':
        return Particles(
            Cloud.around(mean, covariance, _PARTICLES, ANGLES, self.cloud.seed + self.cloud.draws)
        )

    def predict(self, step: Step, noise: np.ndarray) -> 'Particles':
        return Particles(self.cloud.predict(lambda states: move(states, step), noise))

    def correct_range(self, fit: RangeFit, distance: float, exponent: float) -> 'Particles':
        def log_likelihood(states: np.ndarray) -> np.ndarray:
            assert fit.wall
            squares = (distance - fit.wall.measure(states)) ** 2 / fit.noise_variance
            hit = (1 - fit.p_outlier) * np.exp(-squares / 2) / sqrt(tau * fit.noise_variance)
            return exponent * np.log(hit + (1 - fit.p_hit) * fit.likelihood)

        return Particles(self.cloud.correct(log_likelihood)[0])

    def correct_scan(self, match: ScanMatch) -> 'Particles':
        rows, measured = match.as_measurement()

        def log_likelihood(states: np.ndarray) -> np.ndarray:
            offsets = equations.wrap_rows(states[:3] - self.mean[:3, None], ANGLES)
            return -0.5 * np.square(rows.dot(offsets) - measured[:, None]).sum(axis=0)

        return Particles(self.cloud.correct(log_likelihood)[0])


# An estimate of the state. It never changes: every step returns a new one, and `like` gives the same kind of
# filter with other moments. The likelihood of a range is tempered by the `exponent` of `correct_range`.
Estimator = Extended | Unscented | Particles


def start_estimator(pose: Pose, pose_covariance: np.ndarray, parameters: Parameters) -> Estimator:
    """The filter that the parameter `filter` names, knowing only what the parameters say of the odometry."""
    odometry = parameters.odometry
    mean = np.array([*pose, odometry.distance_scale, odometry.turn_scale, odometry.veer, 0.0])
    covariance = np.zeros((STATES, STATES))
    covariance[:3, :3] = pose_covariance
    covariance[3:, 3:] = np.eye(STATES - 3) * _CALIBRATION_SIGMA**2 * (1.0 if odometry.calibrate else EPSILON)
    if parameters.filter == 'ekf':
        return Extended(mean, covariance)
    linalg()  # SciPy is loaded now, and not while the robot drives.
    if parameters.filter == 'ukf':
        return Unscented(mean, covariance)
    return Particles(Cloud.around(mean, covariance, _PARTICLES, ANGLES, 0))


def pose_of(state: Estimator) -> Pose:
    x, y, yaw = state.mean[:3].tolist()
    return x, y, yaw


def widened(state: Estimator, distance_sigma: float, turn_sigma: float) -> Estimator:
    """The state after an odometry fault, with these sigmas added to its position and its heading.

    The fault will have misled the two scales before it was noticed, so their sigmas are doubled, up to half
    of those of an uncalibrated robot.
    """
    covariance = state.covariance.copy()
    scales = covariance.diagonal()[DISTANCE_SCALE:VEER]
    reopened = np.clip((_CALIBRATION_SIGMA / 2) ** 2 - scales, 0.0, 3 * scales)
    covariance[range(VEER), range(VEER)] += *pose_variances(distance_sigma, turn_sigma), *reopened
    return state.like(state.mean, covariance)
