"""What the readings up to one moment have established. It never changes, so history can be redone."""

from typing import NamedTuple

import numpy as np

from kalman_localization.geometry import Pose
from kalman_localization.localizer.ordering.odometry_track import Sample
from kalman_localization.localizer.outputs import Correction
from kalman_localization.localizer.tracking.bank import Bank, Hypothesis
from kalman_localization.localizer.tracking.estimators import Estimator, start_estimator
from kalman_localization.localizer.tracking.odometry_noise import Learning, OdometryNoise
from kalman_localization.localizer.tracking.particles import Cloud
from kalman_localization.localizer.tracking.sensors import SensorNoise, SensorState
from kalman_localization.models.motion import STATES, YAW, Step, process_noise
from kalman_localization.parameters import OdometryParameters, Parameters

_CALIBRATION_SIGMAS = np.array([0.04, 0.04, 0.03, 0.04])
"""How far the scales, the veer (rad/m) and the swing (m) of a robot that nobody has calibrated are off."""
BLIND_VARIANCE = 0.3
"""The variance that the pose gains for each second without odometry."""


class Belief(NamedTuple):
    sample: Sample
    """The odometry at this moment."""
    bank: Bank
    """Empty until there is a first guess."""
    odometry_noise: OdometryNoise
    sensors: dict[str, SensorState]
    cloud: Cloud | None = None
    """Only while there is no lidar."""

    def step_to(self, sample: Sample) -> Step:
        """What the odometry reported; put right, while a cloud that is up to date knows it to be lying."""
        step = self.sample.step_to(sample)
        if self.cloud is None or self.cloud.is_due(self.sample):
            return step
        return self.cloud.wheels.true_step(step)

    def predicted(self, sample: Sample, settings: OdometryParameters) -> 'Belief':
        """The belief moved along the odometry to `sample`:  x = f(x, step),  P = F P F' + Q."""
        if sample[1:] == self.sample[1:]:
            return Belief(sample, *self[1:])
        step, sigmas = self.step_to(sample), self.odometry_noise.sigmas(settings)
        bank = []
        for weight, state, slipped_at in self.bank:
            noise = process_noise(state.mean.item(YAW), step, sigmas, settings.calibrate)
            if sample.blind != self.sample.blind:
                noise[:3, :3] += np.eye(3) * BLIND_VARIANCE * abs(sample.blind - self.sample.blind)
            bank.append(Hypothesis(weight, state.predict(step, noise), slipped_at))
        return Belief(sample, tuple(bank), *self[2:])

    def with_noise_learnt(
        self, prior: 'Belief', learning: Learning, settings: OdometryParameters
    ) -> 'Belief':
        """From the correction that led here. Only an uncontested one shows how far the odometry was off."""
        if self.bank is prior.bank or len(self.bank) > 1:
            return self
        before, after = prior.bank[0].state, self.bank[0].state
        noise = prior.odometry_noise.after(before, after, self.sample.path, learning, settings)
        return Belief(self.sample, self.bank, noise, self.sensors, self.cloud)


class Residual(NamedTuple):
    """What one reading showed, beyond where the robot is."""

    correction: Correction
    noise: SensorNoise
    """With this reading averaged in."""
    misfit: float
    """The log-likelihood ratio that the reading is not of this place on the map."""
    frozen: bool = False
    """The reading does not follow the robot's motion: it repeats, or the lidar is covered."""
    jolt: float = 0.0
    """The share of a scan that neither the map nor the scan before explains."""
    clutter: float | None = None
    """The share of a scan's bearings in which it met no wall."""
    surprise: float = 0.0
    """How far a scan moved the pose, in squared sigmas; infinite if it left the pose in dispute."""
    is_silence_due: bool = False
    """There was no echo, and the map has no wall in reach."""


def state_at(pose: Pose, covariance: np.ndarray, parameters: Parameters) -> Estimator:
    """A filter at this pose, which knows no more of the odometry than the parameters say."""
    odometry = parameters.odometry
    mean = np.array([*pose, odometry.distance_scale, odometry.turn_scale, odometry.veer, 0.0])
    full = np.zeros((STATES, STATES))
    full[:3, :3] = covariance
    full[3:, 3:] = np.diag(_CALIBRATION_SIGMAS**2 * (1.0 if odometry.calibrate else 1e-12))
    return start_estimator(parameters.filter, mean, full)
