"""One step of the filter: from a belief and an event to the next belief."""

from typing import NamedTuple

from kalman_localization.errors import InputError
from kalman_localization.localizer.bank import Bank
from kalman_localization.localizer.belief import Belief, Outcome
from kalman_localization.localizer.ordering.odometry_track import Sample
from kalman_localization.localizer.range_update import correct_range
from kalman_localization.localizer.scan_update import EVIDENCE, correct_scan
from kalman_localization.localizer.sensor_record import SensorRecord
from kalman_localization.maps.index import WallIndex
from kalman_localization.maps.plan import Walls
from kalman_localization.models.readings import Range, Scan
from kalman_localization.models.scan_match import Beams
from kalman_localization.parameters import Parameters

_NEW_DOUBT, _MOST_DOUBT = 0.4, 1.25
"""A new pose is more often wrong than one that has been tracked."""
_SCAN_CAUTION = 1.6
"""Real odometry errs in bursts. Scans lose little by a prior that allows for them; ranges lose much."""


class Event(NamedTuple):
    """Something that happened at a moment on the odometry's path. With neither field, only the motion did."""

    sample: Sample
    reading: Range | Scan | None = None
    beams: Beams | None = None
    """Of a scan."""
    bank: Bank | None = None
    """New hypotheses, in place of the old."""
    slippery: bool = False
    """Whether the odometry had just been found wrong when the reading came."""


class Tracker:
    """Predicts and corrects, given a map and parameters. It keeps no state of its own."""

    def __init__(self, parameters: Parameters, walls: WallIndex | None) -> None:
        self.parameters, self.walls = parameters, walls
        named = walls.plan.named if walls and isinstance(walls.plan, Walls) else {}
        for frame, sensor in parameters.sensors.items():
            if walls and sensor.wall and sensor.wall not in named:
                raise InputError(
                    f'sensors.{frame}.wall is {sensor.wall!r}, but the map has no wall of that name '
                    f'(it names {", ".join(named) or "none"}). Name the wall in a wall list.'
                )
        self._lines = {frame: named.get(sensor.wall) for frame, sensor in parameters.sensors.items()}

    def step(self, belief: Belief, event: Event) -> tuple[Belief, Outcome | None]:
        sample, reading = event.sample, event.reading
        if event.bank is not None:
            sensors = {frame: record.refreshed() for frame, record in belief.sensors.items()}
            return Belief(sample, event.bank, belief.odometry_noise, sensors, _NEW_DOUBT), None
        belief = belief.predicted(sample, self.parameters.odometry)
        if reading is None or self.walls is None or not belief.bank:
            return belief, None

        frame = reading.frame
        if frame not in belief.sensors:
            belief = belief._replace(sensors={**belief.sensors, frame: SensorRecord.first(reading, sample)})
        settings = self.parameters.sensor(frame)
        if isinstance(reading, Scan):
            assert event.beams
            outcome = correct_scan(belief, reading, event.beams, self.walls, settings, event.slippery)
        else:
            outcome = correct_range(
                belief, reading, self.walls, self._lines.get(frame), settings, event.slippery
            )

        noise = belief.odometry_noise
        if outcome.bank is not belief.bank and len(outcome.bank) == 1 and belief.doubt < 0.5:
            caution = _SCAN_CAUTION if event.beams else 1.0
            before, after = belief.bank[0].state, outcome.bank[0].state
            noise = noise.learnt(before, after, sample.path, caution, self.parameters.odometry)
        doubt = min(max(belief.doubt + outcome.doubt, 0.0), _MOST_DOUBT)
        sensors, slipped_at = {**belief.sensors, frame: outcome.record}, belief.slipped_at
        if outcome.slipped:
            # The odometry was at fault, and not the sensors that said so first.
            sensors = {
                name: other._replace(suspicion=other.suspected(-EVIDENCE)) for name, other in sensors.items()
            }
            slipped_at = sample.stamp
        return Belief(sample, outcome.bank, noise, sensors, doubt, slipped_at), outcome
