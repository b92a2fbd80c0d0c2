"""The running evidence about health: SNIS overall and for each sensor, and each symptom's course."""

from collections import deque
from math import inf

import numpy as np

from kalman_localization.filters.consistency import SnisMonitor, chi_square_threshold
from kalman_localization.localizer.integrity.odometry_check import OdometryCheck
from kalman_localization.localizer.tracking.belief import Belief, Residual
from kalman_localization.localizer.tracking.scan_fit import SURPRISING
from kalman_localization.localizer.tracking.sensors import SensorState
from kalman_localization.parameters import Parameters, Snis

LASTING = 2.5
"""Seconds after which a warning about the pose itself becomes an error."""
_LONGEST_GAP = 1.0
"""A symptom that returns within this many seconds is the same one."""
_SETTLING = 5
"""After this many readings in a row that fit, a poor initial pose has been pulled in."""
CROWD = 0.25
"""A view is blocked if this much more of it is clutter than usual..."""
_CROWD_FOR, _USUAL_FOR = 0.5, 30.0
"""...for this many seconds. What has been there for about this many is the usual."""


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
    def __init__(self, settings: Snis, now: float, clutter: float) -> None:
        self.snis = SnisMonitor(settings.window, settings.confidence)
        self.accepted: deque[float] = deque(maxlen=settings.window)
        """The share of each recent reading that was taken for walls."""
        self.clutter = clutter
        """The usual share that is not."""
        self._first = self._last = self._clear_at = now

    def blocked(self, clutter: float, now: float) -> bool:
        """Take in a scan's share of clutter. Whether it has been well over the usual for a while."""
        if clutter < self.clutter + CROWD:
            self._clear_at = now
        span = min(max(now - self._first, _CROWD_FOR), _USUAL_FOR)
        self.clutter += (clutter - self.clutter) * min((now - self._last) / span, 1.0)
        self._last = now
        return now - self._clear_at > _CROWD_FOR


class Monitor:
    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self.snis = SnisMonitor(parameters.snis.window, parameters.snis.confidence)
        self.sensors: dict[str, SensorMonitor] = {}
        self.breach, self.occlusion, self.wrong_odometry = Episode(), Episode(), Episode()
        self.occluded_frame = self.odometry_complaint = ''
        self.confirmed_at = -inf
        """The latest stamp at which a scan fitted as well as usual."""
        self._disputed_at = -inf
        self._odometry_check: OdometryCheck | None = None

    @property
    def threshold(self) -> float:
        return self.snis.threshold or chi_square_threshold(1, self.parameters.snis.confidence)

    def is_troubled(self, now: float) -> bool:
        return now - max(self.breach.last, self.wrong_odometry.last, self._disputed_at) <= _LONGEST_GAP

    def restart_snis(self, settings: Snis) -> None:
        self.snis, self.sensors = SnisMonitor(settings.window, settings.confidence), {}

    def add(self, residual: Residual, belief: Belief, now: float) -> None:
        """Take in a correction, and the newest belief."""
        correction, hold = residual.correction, max(self.parameters.alarm.hold, _LONGEST_GAP)
        is_scan = residual.clutter is not None
        share = (
            np.count_nonzero(correction.accepted) / len(correction.accepted)
            if residual.clutter is None
            else 1 - residual.clutter
        )
        sensor = self.sensors.get(correction.frame)
        if sensor is None:
            sensor = SensorMonitor(self.parameters.snis, now, (1 - share) * is_scan)
            self.sensors[correction.frame] = sensor
        sensor.snis.add(correction.nis, correction.dof)
        sensor.accepted.append(share)
        if not correction.used:
            return

        self.snis.add(correction.nis, correction.dof)
        if residual.surprise > SURPRISING:
            self._disputed_at = now
        if self.snis.breached:
            self.breach.mark(now, hold)
        if is_scan and sensor.blocked(1 - share, now):
            self.occlusion.mark(now, hold)
            self.occluded_frame = correction.frame
        elif is_scan and 1 - share < min(sensor.clutter + CROWD, 2 * CROWD):
            self.confirmed_at = now

        # Pulling in from a poor initial pose is no fault of the odometry's.
        if self._odometry_check is None:
            if all(self._has_settled(frame, each) for frame, each in belief.sensors.items() if each.used):
                self._odometry_check = OdometryCheck()
        elif complaint := self._odometry_check.complaint(belief, self.parameters.odometry):
            self.wrong_odometry.mark(now, hold)
            self.odometry_complaint = complaint

    def _has_settled(self, frame: str, sensor: SensorState) -> bool:
        recent = list(self.sensors[frame].accepted)[-_SETTLING:] if frame in self.sensors else []
        return sensor.noise.readings > 1 and (not sensor.fault or sum(recent) > _SETTLING - 1)
