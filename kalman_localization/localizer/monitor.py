"""The running evidence about health: SNIS overall and for each sensor, and when each symptom was last seen."""

from collections import deque
from math import inf

from kalman_localization.filters.consistency import SnisMonitor, chi_square_threshold
from kalman_localization.localizer.belief import Belief, Outcome
from kalman_localization.localizer.odometry_check import OdometryCheck
from kalman_localization.localizer.search import GOOD_FIT
from kalman_localization.parameters import Parameters, Snis

_OCCLUDED_FOR = 0.5
"""Seconds for which the view must be blocked before it is worth a warning."""


class SensorMonitor:
    def __init__(self, settings: Snis) -> None:
        self.snis = SnisMonitor(settings.window, settings.confidence)
        self.fits: deque[float] = deque(maxlen=settings.window)
        self.clear_at = -inf
        """The latest stamp at which the sensor's view was not blocked."""


class Monitor:
    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self.snis = SnisMonitor(parameters.snis.window, parameters.snis.confidence)
        self.sensors: dict[str, SensorMonitor] = {}
        self.checked = False
        """Whether any reading has been compared with the pose."""
        self.breached_since: float | None = None
        self.breached_at = self.occluded_at = self.confirmed_at = self.odometry_wrong_at = -inf
        self.occluded_frame = self.odometry_complaint = ''
        self._odometry_check = OdometryCheck()

    @property
    def threshold(self) -> float:
        return self.snis.threshold or chi_square_threshold(1, self.parameters.snis.confidence)

    def add(self, outcome: Outcome, belief: Belief, now: float) -> None:
        """Take in a correction, and the newest belief."""
        correction = outcome.correction
        sensor = self.sensors.get(correction.frame)
        if sensor is None:
            sensor = self.sensors[correction.frame] = SensorMonitor(self.parameters.snis)
            sensor.clear_at = now
        sensor.snis.add(correction.nis, correction.dof)
        sensor.fits.append(outcome.quality)
        if not correction.used:
            return
        self.checked = True

        self.snis.add(correction.nis, correction.dof)
        if self.snis.breached:
            self.breached_at, self.breached_since = now, self.breached_since or now
        elif now - self.breached_at > self.parameters.alarm.hold:
            self.breached_since = None

        if not outcome.occluded:
            sensor.clear_at = now
        elif now - sensor.clear_at > _OCCLUDED_FOR:
            self.occluded_at, self.occluded_frame = now, correction.frame
        if outcome.record.is_lidar and outcome.doubt < 0 and (outcome.occluded or outcome.quality > GOOD_FIT):
            self.confirmed_at = now

        if self._odometry_check.due(belief.sample.stamp):
            best = belief.bank[0]
            variances = best.state.covariance.diagonal().tolist()
            if complaint := self._odometry_check.complaint(
                belief.sample, best.pose, variances, self.parameters.odometry
            ):
                self.odometry_wrong_at, self.odometry_complaint = now, complaint
