"""The fault detector, which is SNIS, and the exclusion of a sensor that alone disagrees with the map.

The sensors share the window equally, so one that is fast, or has someone standing before it, cannot fill it.
"""

from collections import deque
from itertools import islice
from math import ceil

from kalman_localization.filters.consistency import chi_square_threshold
from kalman_localization.localizer.outputs import SensorStatus
from kalman_localization.localizer.tracking.lidar import CLUTTERED
from kalman_localization.localizer.tracking.residual import Residual
from kalman_localization.localizer.tracking.scan_nis import MAX_NIS
from kalman_localization.localizer.tracking.tracker import RECENT
from kalman_localization.models.range_fit import MAP_ERROR
from kalman_localization.parameters import Snis

# A scan or a fix is several measurements, so it takes up this many places in the window.
_PLACES_OF_A_SCAN = 7
# While a robot is being pushed, a range that has changed takes a new place in the window this often (s).
_PUSHED_SECONDS = 0.2
# A scan fixes x, y and yaw, and a range only one of them, so a lidar counts as this many range sensors.
_LIDAR_VOTES = 3
# One-sided CUSUM on each sensor's misfit, from 0 to 1. This much is subtracted for each reading. Fitted.
_CUSUM_DRIFT = 0.55
# A sensor is left out when its sum passes this, and is taken back when the sum has halved. Fitted.
_CUSUM_THRESHOLD = 5.0
# An occlusion is reported once it has lasted this long (s).
_OCCLUSION_SECONDS = 0.5
# What has been in view for about this long (s) is the usual.
_USUAL_SECONDS = 30.0


class SensorMonitor:
    """One sensor's recent NIS, and whether it is believed."""

    def __init__(self, first: Residual, window: int, now: float) -> None:
        self.is_lidar, self.is_used, self.is_frozen, self.is_occluded = first.is_scan, True, False, False
        self.votes, self.heard_at, self.cusum, self.change = (
            _LIDAR_VOTES if first.is_scan else 1,
            now,
            0.0,
            0.0,
        )
        self.usual_clutter = (1 - first.hit_share) * first.is_scan
        """The usual share of a lidar's beams that are on no wall."""
        self.is_fix = first.is_fix
        places = ceil(window / _PLACES_OF_A_SCAN) if first.is_scan or first.is_fix else window
        self.recent: deque[tuple[float, int, float]] = deque(maxlen=places)
        """The NIS, the degrees of freedom and the share of hits of its latest readings, the newest first."""
        self._first_at = self._clear_at = self._counted_at = now

    def add(self, residual: Residual, now: float, is_pushed: bool, is_trusted: bool) -> None:
        """A reading that repeats the last takes its place, so a view counts once however long it lasts."""
        nis, dof = residual.correction.nis, residual.correction.dof
        if residual.is_new or (is_pushed and now > self._counted_at + _PUSHED_SECONDS):
            self._counted_at = now
        elif self.recent:
            self.recent.popleft()
        self.recent.appendleft((nis, dof, residual.hit_share))
        # A misfit speaks against a sensor only while the pose is trusted. Silence may be due to glass.
        if not (nis and residual.is_silence):
            misfit = min(nis / dof * self.votes / MAX_NIS, 1.0)
            excess = self.votes * (max(is_trusted * misfit, residual.is_frozen) - _CUSUM_DRIFT)
            if self.is_fix:  # A fix does not depend on the map, so it is judged whatever the state.
                excess = _LIDAR_VOTES * (1 - residual.hit_share - _CUSUM_DRIFT)
            # A repeated reading is no further evidence of a fault, but each second of them that fits counts.
            excess = excess if residual.is_new else min(excess, 0.0) * (now - self.heard_at)
            self.cusum = min(max(self.cusum + excess, 0.0), _CUSUM_THRESHOLD + 1)
        if self.is_lidar:
            self._watch_clutter(1 - residual.hit_share, now)
        self.heard_at, self.is_frozen = now, residual.is_frozen

    def status(self, confidence: float) -> SensorStatus:
        snis, dof, hits = (sum(entry[column] for entry in self.recent) for column in range(3))
        threshold = chi_square_threshold(dof or 1, confidence)
        return SensorStatus(snis, threshold, hits / (len(self.recent) or 1), self.is_used)

    def _watch_clutter(self, clutter: float, now: float) -> None:
        if clutter < self.usual_clutter + CLUTTERED:
            self._clear_at = now
        span = min(max(now - self._first_at, _OCCLUSION_SECONDS), _USUAL_SECONDS)
        self.usual_clutter += (clutter - self.usual_clutter) * min((now - self.heard_at) / span, 1.0)
        self.is_occluded = now - self._clear_at > _OCCLUSION_SECONDS


class Monitor:
    def __init__(self, settings: Snis) -> None:
        self.settings, self._now = settings, 0.0
        self.sensors: dict[str, SensorMonitor] = {}
        self.left_out = ''
        """A sensor that the others have outvoted, if there is one."""
        self._test: tuple[float, float] | None = None

    @property
    def test(self) -> tuple[float, float]:
        """SNIS and its threshold. Beside a lidar, ranges have no say, so they cannot dilute what it sees.

        A source of fixes is also tested alone, since it can tell apart places that the map cannot.
        """
        if self._test is None:
            used = [each for each in self._present() if each.is_used]
            has_lidar = any(each.is_lidar for each in used)
            voters = [each for each in used if each.is_lidar or each.is_fix or not has_lidar]
            share = ceil(self.settings.window / (len(voters) or 1))
            entries = [entry for each in voters for entry in islice(each.recent, share)]
            snis, dof = sum([entry[0] for entry in entries], 0.0), sum([entry[1] for entry in entries])
            tests = [each.status(self.settings.confidence)[:2] for each in used if each.is_fix]
            tests.append((snis, chi_square_threshold(dof or 1, self.settings.confidence)))
            self._test = max(tests, key=lambda test: test[0] / test[1])
        return self._test

    @property
    def is_breached(self) -> bool:
        return self.test[0] > self.test[1]

    def is_used(self, frame: str) -> bool:
        return frame not in self.sensors or self.sensors[frame].is_used

    def clear(self) -> None:
        """Empty the windows, whose readings were compared with a pose that no longer stands."""
        for sensor in self.sensors.values():
            sensor.recent.clear()
        self._test = None

    def add(self, residual: Residual, now: float, is_trusted: bool) -> None:
        """Take in a reading, and leave its sensor out or take it back."""
        frame, self._now, self._test = residual.correction.frame, now, None
        if (sensor := self.sensors.get(frame)) is None:
            sensor = self.sensors[frame] = SensorMonitor(residual, self.settings.window, now)
        sensor.change = residual.change if abs(residual.change) > 2 * MAP_ERROR else 0.0
        sensor.add(residual, now, bool(sensor.change) and self._is_pushed(), is_trusted)
        if sensor.cusum < _CUSUM_THRESHOLD / (1 if sensor.is_used else 2):
            sensor.is_used, self.left_out = True, '' if frame == self.left_out else self.left_out
        elif sensor.is_frozen or self._is_outvoted(sensor):
            has_no_mount_to_test = sensor.is_frozen or sensor.is_fix
            sensor.is_used, self.left_out = False, self.left_out or ('' if has_no_mount_to_test else frame)

    def _present(self) -> list[SensorMonitor]:
        return [each for each in self.sensors.values() if each.heard_at >= self._now - RECENT]

    def _is_pushed(self) -> bool:
        """Whether the ranges say that the robot moves, though its odometry stands still.

        People can shorten a few of them. They seldom change most, or make one longer.
        """
        present = self._present()
        changes = [each.change for each in present if each.change]
        return 2 * len(changes) > len(present) or (len(changes) > 1 and max(changes) > 0)

    def _is_outvoted(self, sensor: SensorMonitor) -> bool:
        """Whether clearly most other sensors fit. Ranges fit too often by chance to outvote a lidar."""
        others = [each for each in self._present() if each is not sensor and each.votes >= sensor.votes]
        return sum(each.votes * (1 if each.cusum < _CUSUM_THRESHOLD / 2 else -1) for each in others) > 1
