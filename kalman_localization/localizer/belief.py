"""What the readings up to one moment have established. It never changes, so history can be redone."""

from math import inf
from typing import NamedTuple

import numpy as np

from kalman_localization.localizer.bank import Bank, Hypothesis
from kalman_localization.localizer.estimators import Estimator, start_estimator
from kalman_localization.localizer.odometry_noise import OdometryNoise
from kalman_localization.localizer.ordering.odometry_track import Sample
from kalman_localization.localizer.outputs import Correction
from kalman_localization.localizer.sensor_record import SensorRecord
from kalman_localization.models.motion import STATES, Step, pose_noise
from kalman_localization.parameters import OdometryParameters, Parameters

_CALIBRATION_SIGMAS = np.array([0.04, 0.04, 0.03, 0.04])
_CALIBRATION_DRIFT = np.diag([0, 0, 0, 1, 1, 1, 1]) * 0.001**2
"""The variance that the calibration gains for each metre or radian: floors and loads change."""
BLIND_VARIANCE = 0.3
"""The variance that the pose gains for each second without odometry."""


class Belief(NamedTuple):
    sample: Sample
    """The odometry at this moment."""
    bank: Bank
    """Empty until there is a first guess."""
    odometry_noise: OdometryNoise
    sensors: dict[str, SensorRecord]
    doubt: float = 0.0
    """The evidence that the pose is wrong. At 1 the robot is lost."""
    slipped_at: float = -inf
    """The latest stamp at which a scan found the robot away from where odometry put it."""

    def predicted(self, sample: Sample, settings: OdometryParameters) -> 'Belief':
        """The belief moved along the odometry to `sample`."""
        if sample[1:] == self.sample[1:]:
            return Belief(sample, *self[1:])
        step = self.sample.step_to(sample)
        bank = tuple(
            Hypothesis(
                weight, state.predict(step, self._process_noise(state.mean.item(2), step, sample, settings))
            )
            for weight, state in self.bank
        )
        return Belief(sample, bank, *self[2:])

    def _process_noise(
        self, yaw: float, step: Step, sample: Sample, settings: OdometryParameters
    ) -> np.ndarray:
        """Q, for the step from here to `sample`."""
        noise = _CALIBRATION_DRIFT * ((step.travelled + step.turned) * settings.calibrate)
        noise[:3, :3] = pose_noise(yaw, step, *self.odometry_noise.sigmas(settings))
        if sample.blind != self.sample.blind:
            noise[:3, :3] += np.eye(3) * BLIND_VARIANCE * abs(sample.blind - self.sample.blind)
        return noise


class Outcome(NamedTuple):
    """What one reading did."""

    bank: Bank
    record: SensorRecord
    doubt: float
    """To be added to the belief's."""
    correction: Correction
    quality: float
    """From 0 to 1: how much of the reading the map explains."""
    occluded: bool = False
    """Much of a scan ended on things that are not on the map, and the rest confirms the pose."""
    slipped: bool = False
    """A scan found the robot away from where odometry put it."""


def state_at(pose: tuple[float, float, float], covariance: np.ndarray, parameters: Parameters) -> Estimator:
    """A filter at this pose, which knows no more of the odometry than the parameters say."""
    odometry = parameters.odometry
    mean = np.array([*pose, odometry.distance_scale, odometry.turn_scale, odometry.veer, 0.0])
    full = np.zeros((STATES, STATES))
    full[:3, :3] = covariance
    full[3:, 3:] = np.diag(_CALIBRATION_SIGMAS**2 * (1.0 if odometry.calibrate else 1e-12))
    return start_estimator(parameters.filter, mean, full)
