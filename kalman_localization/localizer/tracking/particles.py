"""A particle filter that guides the Kalman filter of a robot that has only a few ranges.

Along a corridor, where a doorway may be this one or the next and the wheels may have slipped, the pose is not
Gaussian. The particles keep such possibilities until the ranges decide. The Kalman filter is the sharper of
the two where the walls pin the pose down, and it is the one that is published.

Only the pose is sampled. Given a particle's path, the odometry's calibration is Gaussian, so each particle
carries its mean and all share its covariance: the filter is Rao-Blackwellised.
"""

from math import sqrt

import numpy as np

from kalman_localization.filters.arrays import inverse, wrap_rows
from kalman_localization.filters.equations import predict_covariance
from kalman_localization.geometry import compose, wrap
from kalman_localization.localizer.ordering.odometry_track import Sample
from kalman_localization.localizer.tracking.estimators import ANGLES, Estimator
from kalman_localization.localizer.tracking.odometry_faults import FaultModes
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.beam_model import OutlierRun, beam_likelihood, cast_rays
from kalman_localization.models.motion import (
    CALIBRATION,
    STATES,
    move,
    move_and_jacobian,
    pose_variances,
    process_noise,
)
from kalman_localization.models.range_fit import EPSILON, RangeNoise
from kalman_localization.models.readings import Range

# The number of particles for each metre of the position's sigma.
_PARTICLES_PER_METRE = 5000
_MIN_PARTICLES = 400
_MAX_PARTICLES = 2000
# The particles are moved and weighed after this path length.
_STRIDE = 0.1
# At most this many sensors are weighed in one stride. Those that have waited longest come first.
_MAX_SENSORS = 6
# The sensors meet the same flaws of the map, so their joint likelihood is tempered by this exponent.
_TEMPERING = 2 / 3
# Particles are drawn by this power of their weights, so that unlikely poses keep a few.
_RESAMPLING_EXPONENT = 0.6
# They are drawn only when there are this many for each effective one, since every draw loses some.
_RESAMPLING_THRESHOLD = 1.2
# The probability of a bump in each second. A stride that takes long has often been ended by one.
_BUMP_RATE = 0.1
_MAX_P_BUMP = 0.3
# A bump multiplies the odometry's sigmas by this.
_BUMP_NOISE = 5.0
# A particle agrees with the Kalman filter within this squared Mahalanobis distance...
_AGREEMENT_GATE = 6.0
# ...under the Kalman filter's covariance plus this one (m, m, rad).
_AGREEMENT_COVARIANCE = np.diag(pose_variances(0.03, 0.02))
# The Kalman filter is restarted from the particles if less than this share of their weight agrees with it.
_MIN_AGREEMENT = 0.4
# Particles that are spread wider than this (m, m, rad) span several features of a wall.
_FEATURE_COVARIANCE = np.eye(3) * 0.1**2
# A stride is linearised at this state, so that its errors are in the robot's own frame.
_NOMINAL_STATE = np.array([0.0, 0.0, 0.0, 1.0, 1.0, 0.0, 0.0])


class ParticleFilter:
    """Its random numbers are seeded, so the same readings always give the same result."""

    def __init__(self, state: Estimator, sample: Sample) -> None:
        self.sample, self._random = sample, np.random.default_rng(0)
        count = _count_for(state.covariance)
        errors, self._calibration_covariance = self._draw(state.covariance, count)
        self.states, self.weights = state.mean[:, None] + errors, np.ones(count) / count
        self.faults, self.covariance = FaultModes(count), state.covariance
        self._gain = np.zeros((STATES, 3))
        self._runs: dict[str, OutlierRun] = {}
        self._waiting: dict[str, tuple[Sample, Range, RangeNoise]] = {}

    def add(self, sample: Sample, reading: Range, noise: RangeNoise) -> None:
        """Keep a sensor's latest reading for the next stride."""
        self._waiting[reading.frame] = sample, reading, noise

    def is_due(self, sample: Sample) -> bool:
        """Many sensors hold the Kalman filter well by themselves, so the strides then grow."""
        return sample.path >= self.sample.path + _STRIDE * max(len(self._runs) / (2 * _MAX_SENSORS), 1.0)

    def advance(
        self, state: Estimator, sample: Sample, walls: WallIndex, sigmas: tuple[float, float], calibrate: bool
    ) -> Estimator:
        """Move the particles to `sample`, weigh them by the readings that have been kept, and return the
        Kalman filter's `state` as they guide it.
        """
        if not self._waiting:
            return state
        self._resample()
        self._propagate(sample, sigmas, calibrate)
        self._weigh(walls)
        offsets = self.states - self.states.dot(self.weights)[:, None]
        self.covariance = (offsets * self.weights).dot(offsets.T)
        # K = (C (C + V)^-1)^2 is near zero for sharp particles, and near one for vague ones.
        root = self.covariance[:, :3].dot(inverse(self.covariance[:3, :3] + _FEATURE_COVARIANCE)[0])
        self._gain = root.dot(root[:3])
        return self._guide(state)

    def restrain(self, prior: Estimator, posterior: Estimator) -> Estimator:
        """A correction of the Kalman filter, less the share K of its move that is the particles' to make.

        Where the pose is vague, the Kalman filter would jump to whichever doorway fits the last reading. Its
        covariance falls in full: left wide, it would let the next reading throw the filter further.
        """
        dx, dy, turn = (posterior.mean - prior.mean)[:3].tolist()
        return posterior.like(posterior.mean - self._gain.dot((dx, dy, wrap(turn))), posterior.covariance)

    def _guide(self, state: Estimator) -> Estimator:
        """The Kalman filter moved by K towards the particles' mean. The move adds to its covariance."""
        offsets = wrap_rows(self.states - state.mean[:, None], ANGLES)
        precision = inverse(state.covariance[:3, :3] + _AGREEMENT_COVARIANCE)[0]
        agrees = (offsets[:3] * precision.dot(offsets[:3])).sum(axis=0) < _AGREEMENT_GATE
        offset = offsets.dot(self.weights)
        # Only the particles learn from the edges of doors, so they may have become much the sharper.
        is_sharper = np.trace((state.covariance - 2 * self.covariance)[:2, :2]) > _FEATURE_COVARIANCE[0, 0]
        if is_sharper or self.weights.dot(agrees) < _MIN_AGREEMENT:
            floor = state.covariance / len(agrees)  # One particle may have all the weight, and no spread.
            return state.like(state.mean + offset, self.covariance + self._calibration_covariance + floor)
        shift = self._gain.dot(offset[:3])
        return state.like(state.mean + shift, state.covariance + np.outer(shift, shift))

    def _resample(self) -> None:
        chances = self.weights**_RESAMPLING_EXPONENT
        chances /= chances.sum()
        if chances.dot(chances) * len(chances) < _RESAMPLING_THRESHOLD:
            return
        count = _count_for(self.covariance)
        chosen = chances.cumsum()[:-1].searchsorted((self._random.random() + np.arange(count)) / count)
        self.states, self.weights = self.states.take(chosen, axis=1), (self.weights / chances).take(chosen)
        self.faults.modes = self.faults.modes.take(chosen)
        self._runs = {frame: run.take(chosen) for frame, run in self._runs.items()}

    def _propagate(self, sample: Sample, sigmas: tuple[float, float], calibrate: bool) -> None:
        (start, self.sample), count = (self.sample, sample), len(self.weights)
        step = start.step_to(sample)
        self.weights = self.weights * self.faults.switch(sample.crawled > start.crawled, self._random)
        self._runs = {frame: run.after(sample.path - start.path) for frame, run in self._runs.items()}
        jacobian, noise = (
            move_and_jacobian(_NOMINAL_STATE, step)[1],
            process_noise(0.0, step, sigmas, calibrate),
        )
        covariance = predict_covariance(self._calibration_covariance, jacobian, noise)
        errors, self._calibration_covariance = self._draw(covariance, count)
        is_bumped = self._random.random(count) < min(_BUMP_RATE * (sample.stamp - start.stamp), _MAX_P_BUMP)
        forward, left, turn = errors[:3] * np.where(is_bumped, _BUMP_NOISE, 1.0)
        # A fault teaches nothing about the calibration.
        calibration = self.states[CALIBRATION] + errors[CALIBRATION] * self.faults.are_sound
        self.states[CALIBRATION] *= self.faults.factors
        self.states = move(self.states, step, (forward + 1j * left, turn))
        self.states[CALIBRATION] = calibration

    def _weigh(self, walls: WallIndex) -> None:
        """A reading from earlier in the stride is that of a sensor mounted back where the robot then was."""
        taken = [self._waiting.pop(frame) for frame in list(self._waiting)[:_MAX_SENSORS]]
        readings = [
            each._replace(mount=compose(self.faults.true_step(self.sample.step_to(then))[:3], each.mount))
            for then, each, _ in taken
        ]
        likelihoods = np.ones(len(self.weights))
        for (_, reading, noise), expected in zip(taken, cast_rays(walls, self.states, readings), strict=True):
            run = self._runs.get(reading.frame)
            likelihood, self._runs[reading.frame] = beam_likelihood(
                reading, noise, walls.roughness, expected, run
            )
            likelihoods *= likelihood
        self.weights = self.weights * likelihoods**_TEMPERING + np.finfo(float).tiny
        self.weights /= self.weights.sum()
        self.faults.update_likeliest(self.weights)

    def _draw(self, covariance: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Errors of the pose, each with the calibration error that it implies; and what stays uncertain."""
        root = np.linalg.cholesky(covariance + EPSILON * np.eye(STATES))
        return root[:, :3] @ self._random.standard_normal((3, count)), root[:, 3:] @ root[:, 3:].T


def _count_for(covariance: np.ndarray) -> int:
    sigma = sqrt(covariance[0, 0] + covariance[1, 1])
    return min(max(int(_PARTICLES_PER_METRE * sigma), _MIN_PARTICLES), _MAX_PARTICLES)
