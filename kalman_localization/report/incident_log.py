"""What the robot saw and believed during each ERROR, kept for the report's pictures."""

from cmath import rect
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import dist, inf, isfinite
from typing import NamedTuple

import numpy as np

from kalman_localization.evaluation.history import History, Incident
from kalman_localization.geometry import Pose, compose
from kalman_localization.localizer.outputs import Estimate, Level, Rival
from kalman_localization.messages.sensor_frames import MAX_SENSORS
from kalman_localization.messages.tf_odometry import TfOdometry
from kalman_localization.models.readings import Odometry, Range, Reading, Scan
from kalman_localization.parameters import Parameters, Sensor

# Only so many incidents get a picture.
MAX_PICTURES = 12
# So many hypotheses are drawn, the likeliest ones.
_MOST_HYPOTHESES = 30
# So many beams are drawn of all the sensors together.
_MOST_BEAMS = 360
# One range says little, so this many earlier echoes of range sensors are shown too...
_EARLIER_ECHOES = 40
# ...which were taken at least this far apart (m, counting a radian as a metre).
_ECHO_SPACING = 0.1
# A sensor that has been silent for this long has no beams to show (s).
_STALE = 10.0
# Time between two looks at the hypotheses (s).
_LOOK_EVERY = 1.0


class Moment(NamedTuple):
    """Points are on the map, as x + iy."""

    time: float
    pose: Pose
    origins: np.ndarray
    ends: np.ndarray
    """Of each beam of each sensor's latest reading, from that pose."""
    earlier_ends: np.ndarray


@dataclass
class IncidentRecord:
    incident: Incident
    first: Moment
    last: Moment
    """Just after the incident, unless the run ended in it."""
    hypotheses: Sequence[Rival] = ()
    hypotheses_at: float = 0.0
    """The time at which the likeliest hypothesis had least weight."""


class _Placed(NamedTuple):
    reading: Range | Scan
    sensor: Sensor
    base: Pose
    """In the odom frame, when it was measured."""
    heard: float
    """The odometry's stamp when it came."""


class IncidentLog:
    """Beams are placed by odometry from the estimate, as a lost localizer may correct with none of them."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._records: list[IncidentRecord] = []
        self._ongoing: IncidentRecord | None = None
        self._estimate: Estimate | None = None
        self._looked_at = -inf
        self._odometry = TfOdometry()
        self._waiting: dict[str, tuple[Range | Scan, Sensor]] = {}
        """Readings for which the next odometry is awaited."""
        self._latest: dict[str, _Placed] = {}
        self._earlier: deque[_Placed] = deque(maxlen=_EARLIER_ECHOES)
        self._last_kept: dict[str, Pose] = {}

    def records(self) -> list[IncidentRecord]:
        """In order of time. For when the run has ended."""
        self._end_ongoing()
        return self._records

    def add_reading(self, reading: Reading, parameters: Parameters) -> None:
        if isinstance(reading, Odometry):
            self._odometry.add(reading)
            self._place_waiting()
        elif len(self._waiting) < MAX_SENSORS:
            self._waiting[reading.frame] = reading, parameters.sensor(reading.frame)

    def add(self, estimate: Estimate | None, hypotheses: Callable[[], Sequence[Rival]]) -> None:
        """Call it after each row that the history takes. An incident's record begins with its first pose."""
        self._estimate = estimate or self._estimate
        incident, time = self._history.ongoing, self._history.time
        if self._ongoing and self._ongoing.incident is not incident:
            self._end_ongoing()
        if not (estimate and incident and incident.level == Level.ERROR):
            return
        if self._ongoing is None:
            self._ongoing, self._looked_at = self._record_of(incident, estimate), -inf
        if time - self._looked_at >= _LOOK_EVERY:
            self._looked_at, found = time, hypotheses()
            if len(found) > 1 and _top_weight(found) <= _top_weight(self._ongoing.hypotheses):
                likeliest = sorted(found, key=lambda hypothesis: -hypothesis.weight)[:_MOST_HYPOTHESES]
                self._ongoing.hypotheses, self._ongoing.hypotheses_at = likeliest, time

    def _record_of(self, incident: Incident, estimate: Estimate) -> IncidentRecord:
        """An incident goes on after a short break."""
        record = next((record for record in self._records if record.incident is incident), None)
        if record is None:
            moment = self._moment(estimate)
            self._records.append(record := IncidentRecord(incident, moment, moment))
        return record

    def _end_ongoing(self) -> None:
        if self._ongoing and self._estimate:
            self._ongoing.last, self._ongoing = self._moment(self._estimate), None
        if len(self._records) > MAX_PICTURES:
            # The shortest of the commonest cause goes, so that one fault cannot crowd out the others.
            incidents = [record.incident for record in self._records]
            counts = Counter(incident.cause for incident in incidents)
            worth = [(-counts[incident.cause], incident.end - incident.start) for incident in incidents]
            del self._records[worth.index(min(worth))]

    def _place_waiting(self) -> None:
        if not self._odometry.readings:
            return
        now = self._odometry.readings[-1].stamp
        for frame, (reading, sensor) in self._waiting.items():
            stamp = reading.stamp + sensor.time_offset + reading.duration / 2
            placed = self._latest[frame] = _Placed(reading, sensor, self._odometry.at(stamp), now)
            if isinstance(reading, Range) and isfinite(reading.distance):
                kept = self._last_kept.get(frame)
                if kept is None or dist(kept, placed.base) >= _ECHO_SPACING:
                    self._earlier.append(placed)
                    self._last_kept[frame] = placed.base
        self._waiting.clear()

    def _moment(self, estimate: Estimate) -> Moment:
        self._place_waiting()
        fresh = (placed for placed in self._latest.values() if abs(estimate.stamp - placed.heard) < _STALE)
        origins, ends = _beams(list(fresh), estimate.map_to_odom)
        _, earlier_ends = _beams(self._earlier, estimate.map_to_odom)
        return Moment(self._history.time, estimate.pose, origins, ends, earlier_ends)


def _top_weight(hypotheses: Sequence[Rival]) -> float:
    return max((hypothesis.weight for hypothesis in hypotheses), default=inf)


def _beams(readings: Sequence[_Placed], odom: Pose) -> tuple[np.ndarray, np.ndarray]:
    """Where the beams that had an echo begin and end, given the odom frame on the map."""
    origins, ends = [np.empty(0, complex)], [np.empty(0, complex)]
    for reading, sensor, base, _ in readings:
        x, y, yaw = compose(compose(odom, base), reading.mount)
        if isinstance(reading, Scan):
            ranges, directions = reading.ranges, np.exp(1j * (yaw + reading.angles))
        elif isfinite(reading.distance) and not sensor.wall:
            ranges, directions = np.array([reading.distance]), np.array([rect(1.0, yaw)])
        else:
            continue
        origins.append(np.full(len(ranges), complex(x, y)))
        ends.append(complex(x, y) + (ranges - sensor.bias) * sensor.scale * directions)
    stride = sum(map(len, ends)) // (_MOST_BEAMS + 1) + 1
    return np.concatenate(origins)[::stride].copy(), np.concatenate(ends)[::stride].copy()
