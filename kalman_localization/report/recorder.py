"""What the report draws, gathered in bounded memory however long the run is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import isfinite, sqrt
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from kalman_localization.evaluation.history import History
from kalman_localization.geometry import Pose
from kalman_localization.localizer.outputs import Calibration, Correction, Estimate, Health, Level, Rival
from kalman_localization.localizer.tracking.fix import MAX_FIX_NIS
from kalman_localization.map_update.changes import MapChanges, find_changes
from kalman_localization.map_update.evidence import Evidence
from kalman_localization.maps.plan import FloorPlan
from kalman_localization.report.incident_log import IncidentLog

MAX_SENSORS = 128
_MOST_RESTARTS = 100
_ECHOES_OF_A_SCAN = 100
"""Bounds on memory, like the lengths of the thinned series: more would not show in a picture."""

Item = TypeVar('Item')


def _earlier(earlier: Item, _later: Item) -> Item:
    return earlier


class Thinned(Generic[Item]):
    """An evenly thinned series. When it is full, each two neighbours are merged into one."""

    def __init__(self, most: int, merge: Callable[[Item, Item], Item] = _earlier) -> None:
        self.items: list[Item] = []
        self._most, self._merge = most, merge
        self._stride = self._in_last = 1

    def add(self, item: Item) -> None:
        if self.items and self._in_last < self._stride:
            self.items[-1] = self._merge(self.items[-1], item)
            self._in_last += 1
            return
        self.items.append(item)
        self._in_last = 1
        if len(self.items) > self._most:
            self.items = [*map(self._merge, self.items[:-1:2], self.items[1::2]), item]
            self._stride *= 2


class Sample(NamedTuple):
    time: float
    restarts: int
    estimate: Estimate | None
    level: Level
    snis: float
    threshold: float


def _worse(earlier: Sample, later: Sample) -> Sample:
    """Thinning must not hide an alarm, so a merged sample has the worst of both."""
    peak = later if later.snis * earlier.threshold > earlier.snis * later.threshold else earlier
    level = max(earlier.level, later.level)
    return Sample(later.time, later.restarts, later.estimate, level, peak.snis, peak.threshold)


class Residual(NamedTuple):
    time: float
    metres: float
    accepted: bool


@dataclass
class SensorRecord:
    readings: int = 0
    left_out: int = 0
    beams: int = 0
    accepted_beams: int = 0
    accepted_readings: int = 0
    residual_sum: float = 0.0
    residual_squares: float = 0.0
    residuals: Thinned[Residual] = field(default_factory=lambda: Thinned(1000))

    @property
    def accepted_share(self) -> float:
        return self.accepted_beams / max(self.beams, 1)

    @property
    def mean(self) -> float:
        """Of the residuals that were accepted."""
        return self.residual_sum / max(self.accepted_readings, 1)

    @property
    def spread(self) -> float:
        return sqrt(max(self.residual_squares / max(self.accepted_readings, 1) - self.mean**2, 0.0))


class Recorder:
    """Only `add` is needed; each of the other calls fills one more part of the report."""

    def __init__(self, plan: FloorPlan | None = None, history: History | None = None) -> None:
        """With a plan, it also finds where that is out of date."""
        self.history = history or History()
        self.incident_log = IncidentLog(self.history)
        self.samples = Thinned(4000, _worse)
        self.odometry_starts: dict[int, Estimate] = {}
        """For each count of restarts, the estimate from which odometry alone sets out."""
        self.sensors: dict[str, SensorRecord] = {}
        self.echoes: Thinned[np.ndarray] = Thinned(400)
        self.calibrations: Thinned[tuple[float, Calibration]] = Thinned(500, lambda _, later: later)
        self.reference: Thinned[Pose] = Thinned(4000)
        self.errors: Thinned[tuple[float, float]] = Thinned(2000, lambda a, b: a if a[1] >= b[1] else b)
        self.evidence = Evidence(plan) if plan else None

    @cached_property
    def map_changes(self) -> MapChanges | None:
        """For when the run has ended."""
        return find_changes(self.evidence) if self.evidence else None

    def add(
        self,
        stamp: float,
        estimate: Estimate | None,
        health: Health,
        hypotheses: Callable[[], Sequence[Rival]] = tuple,
    ) -> None:
        """`hypotheses` is called only now and then, during an ERROR."""
        history = self.history
        history.add(stamp, health)
        self.incident_log.add(estimate, hypotheses)
        restarts = history.restarts
        self.samples.add(
            Sample(history.time, restarts, estimate, health.level, health.snis, health.threshold)
        )
        if estimate and health.level != Level.ERROR and len(self.odometry_starts) < _MOST_RESTARTS:
            self.odometry_starts.setdefault(restarts, estimate)
        if self.evidence:
            self.evidence.add(history.time, estimate, health)

    def add_correction(self, correction: Correction) -> None:
        record = self.sensors.get(correction.frame)
        if record is None:
            if len(self.sensors) >= MAX_SENSORS:
                return
            record = self.sensors[correction.frame] = SensorRecord()
        if self.evidence:
            self.evidence.add_correction(correction)
        record.readings += 1
        record.left_out += not correction.used
        beams, accepted = len(correction.accepted), int(np.count_nonzero(correction.accepted))
        if not beams and correction.dof > 1:  # A fix has no beams, and counts as one.
            beams, accepted = 1, int(correction.nis < MAX_FIX_NIS * correction.dof)
        record.beams += beams
        record.accepted_beams += accepted
        if len(correction.ends) and not self._is_lost:
            self.echoes.add(correction.ends[:: len(correction.ends) // _ECHOES_OF_A_SCAN + 1])
        if correction.dof and isfinite(residual := correction.residual):
            record.residuals.add(Residual(self.history.time, residual, correction.used and accepted > 0))
            if accepted:
                record.accepted_readings += 1
                record.residual_sum += residual
                record.residual_squares += residual * residual

    @property
    def _is_lost(self) -> bool:
        """Echoes from a wrong pose would be smeared all over the map."""
        return self.history.latest is not None and self.history.latest.level == Level.ERROR

    def add_calibration(self, calibration: Calibration) -> None:
        self.calibrations.add((self.history.time, calibration))

    def add_reference(self, stamp: float, pose: Pose, error: float | None = None) -> None:
        """A true pose at about the latest stamp. `error` defaults to its distance from the last estimate."""
        self.reference.add(pose)
        estimate = self.samples.items[-1].estimate if self.samples.items else None
        if error is None and estimate:
            error = abs(complex(*pose[:2]) - complex(*estimate.pose[:2]))
        if error is not None:
            self.errors.add((self.history.time_of(stamp), error))
