"""The running evidence about health: SNIS overall and for each sensor, and each symptom's course."""

from collections import deque
from math import inf

from kalman_localization.filters.consistency import SnisMonitor, chi_square_threshold
from kalman_localization.localizer.belief import Belief, Outcome
from kalman_localization.localizer.odometry_check import OdometryCheck
from kalman_localization.localizer.search import GOOD_FIT
from kalman_localization.parameters import Parameters, Snis

LASTING = 2.5
"""Seconds after which a warning about the pose itself becomes an error."""
_LONGEST_GAP = 1.0
_OCCLUDED_FOR = 0.5
"""Seconds for which the view must be blocked before it is worth a warning."""


class Episode:
    """A symptom's latest unbroken run. Gaps shorter than the hold do not break it."""

    def __init__(self) -> None:
        self.first = self.last = -inf

    def mark(self, now: float, hold: float) -> None:
        if now - self.last > hold:
            self.first = now
        self.last = now

    def active(self, now: float, hold: float) -> bool:
        return now - self.last <= hold

    @property
    def lasting(self) -> bool:
        return self.last > self.first + LASTING


class SensorMonitor:
    def __init__(self, settings: Snis, now: float) -> None:
        self.snis = SnisMonitor(settings.window, settings.confidence)
        self.qualities: deque[float] = deque(maxlen=settings.window)
        self.clear_at = now
        """The latest stamp at which the sensor's view was not blocked."""


class Monitor:
    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self.snis = SnisMonitor(parameters.snis.window, parameters.snis.confidence)
        self.sensors: dict[str, SensorMonitor] = {}
        self.checked = False
        """Whether any reading has been compared with the pose."""
        self.breach, self.occlusion, self.wrong_odometry = Episode(), Episode(), Episode()
        self.occluded_frame = self.odometry_complaint = ''
        self.confirmed_at = -inf
        """The latest stamp at which a scan showed that the pose holds."""
        self._odometry_check: OdometryCheck | None = None

    @property
    def threshold(self) -> float:
        return self.snis.threshold or chi_square_threshold(1, self.parameters.snis.confidence)

    def restart_snis(self, settings: Snis) -> None:
        self.snis, self.sensors = SnisMonitor(settings.window, settings.confidence), {}

    def add(self, outcome: Outcome, belief: Belief, now: float) -> None:
        """Take in a correction, and the newest belief."""
        correction, hold = outcome.correction, max(self.parameters.alarm.hold, _LONGEST_GAP)
        sensor = self.sensors.get(correction.frame)
        if sensor is None:
            sensor = self.sensors[correction.frame] = SensorMonitor(self.parameters.snis, now)
        sensor.snis.add(correction.nis, correction.dof)
        sensor.qualities.append(outcome.quality)
        if not correction.used:
            return
        self.checked = True

        self.snis.add(correction.nis, correction.dof)
        if self.snis.breached:
            self.breach.mark(now, hold)
        if not outcome.occluded:
            sensor.clear_at = now
        elif now - sensor.clear_at > _OCCLUDED_FOR:
            self.occlusion.mark(now, hold)
            self.occluded_frame = correction.frame
        if outcome.record.is_lidar and outcome.doubt < 0 and (outcome.occluded or outcome.quality > GOOD_FIT):
            self.confirmed_at = now

        # Pulling in from a poor initial pose is no fault of the odometry's.
        if self._odometry_check is None:
            if all(record.suspicion < 0.1 for record in belief.sensors.values()) and belief.doubt < 0.35:
                self._odometry_check = OdometryCheck()
        elif complaint := self._odometry_check.complaint(belief, self.parameters.odometry):
            self.wrong_odometry.mark(now, hold)
            self.odometry_complaint = complaint
