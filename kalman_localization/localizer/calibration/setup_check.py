"""While a sensor does not fit: would one simple change to it explain its readings much better?

What is found goes to the user, and never to the filter.
"""

from math import inf, radians
from statistics import median
from typing import NamedTuple

from kalman_localization.geometry import Pose, compose
from kalman_localization.localizer.budget import Job
from kalman_localization.localizer.calibration.changes import Change, candidates
from kalman_localization.localizer.calibration.likelihood_ratio import (
    GOOD_QUALITY,
    MAX_CORRECTION_COST,
    best_change,
)
from kalman_localization.localizer.calibration.rerun import Measurement, Rerun
from kalman_localization.localizer.ordering.odometry_track import OdometryTrack, Sample
from kalman_localization.localizer.relocalization.keyframes import KEYFRAME_PATH
from kalman_localization.localizer.relocalization.search import MapSearch
from kalman_localization.models.readings import Range, Scan
from kalman_localization.parameters import Parameters

# A stretch has this many scans, each from new ground...
_SCANS = 6
# ...or this many echoes...
_ECHOES = 120
# ...from within this time (s).
_MAX_SECONDS = 90.0
# A mistake in the set-up is there all the time. Path in trouble counts this much against path without.
_TROUBLE_WEIGHT = 3.0
# A mistake is withdrawn when the path without trouble leads by this length.
_PROVEN = 10.0
# A lidar that is turned further than this (rad) looks just like odometry with the wrong sign.
_BACKWARDS = radians(135)
# One stretch may fit a change by chance, so a weaker case than this waits for the next to add to it.
_CONVINCING = 2.5


class Mistake(NamedTuple):
    frames: tuple[str, ...]
    mount: Pose
    """The first frame's."""
    change: Change
    message: str
    is_left_out: bool
    """Whether other sensors hold the pose meanwhile."""


class SetupCheck:
    def __init__(self) -> None:
        self.mistake: Mistake | None = None
        self._given: tuple[Sample, Pose] | None = None
        self._suspected = Change(), 0.0
        """What the last stretches suggested, and the strength of their case."""
        self._measurements: list[Measurement] = []
        self._left_out = ''
        """The sensor that the measurements are of; or empty, if they are of all that are in use."""
        self._seen_at: dict[str, float] = {}
        self._trouble = self._path = self._resume = self._pause = 0.0
        self._examined = inf
        self._travelled = self._sound_travel = 0.0

    @property
    def is_proven(self) -> bool:
        """Whether the robot has travelled without trouble, as it cannot with a sensor that is turned."""
        return self._sound_travel > _SCANS * KEYFRAME_PATH

    def needs_path_since(self, now: float) -> float:
        """The stamp from which on the odometry's path must be kept."""
        oldest = min(self._examined, self._measurements[0].sample.stamp if self._measurements else inf)
        return max(oldest, now - 2 * _MAX_SECONDS)

    def start_afresh(self) -> None:
        """The map or a sensor's parameters have changed."""
        self.mistake, self._measurements, self._examined = None, [], inf
        self._trouble, self._resume, self._pause, self._suspected = 0.0, 0.0, 0.0, (Change(), 0.0)

    def give(self, sample: Sample, pose: Pose) -> None:
        self._given, self._resume, self._pause = (sample, pose), 0.0, 0.0

    def suspect(self) -> None:
        """A loss is worth one examination, even if all goes well afterwards."""
        self._trouble = max(self._trouble, _PROVEN / 2)

    def watch(self, sample: Sample, reading: Range | Scan, left_out: str, is_troubled: bool) -> bool:
        """Note how tracking goes, and say whether this reading is wanted. Sensor `left_out` is excluded."""
        moved, self._path = max(sample.path - self._path, 0.0), max(sample.path, self._path)
        self._trouble = min(self._trouble + moved * (_TROUBLE_WEIGHT if is_troubled else -1), _PROVEN)
        self._sound_travel += max(sample.travelled - self._travelled, 0.0) * (not is_troubled)
        self._travelled = max(sample.travelled, self._travelled)
        if mistake := self.mistake:
            remounted = reading.frame == mistake.frames[0] and reading.mount != mistake.mount
            fits_again = left_out not in mistake.frames if mistake.is_left_out else self._trouble <= -_PROVEN
            if remounted or fits_again:
                self.mistake = None
        wanted = not self.mistake and (left_out or self._trouble >= 0) and sample.path >= self._resume
        if not wanted or left_out != self._left_out:
            self._measurements, self._left_out = [], left_out
        return (
            bool(wanted)
            and left_out in ('', reading.frame)
            and sample.path >= self._seen_at.get(reading.frame, 0.0)
        )

    def next_test(
        self, track: OdometryTrack, search: MapSearch, parameters: Parameters, is_usable: bool
    ) -> Job | None:
        """The job to start, if a stretch is complete. From a usable pose it needs no search."""
        measurements = self._measurements
        if not _is_complete(measurements):
            return None
        first, given = measurements[0].sample, None
        if self._given:
            given = compose(self._given[1], self._given[0].step_to(first)[:3])
        self._measurements, self._examined = [], first.stamp
        return self._examine(
            measurements,
            Rerun(measurements, track, search, given, bool(self._left_out)),
            parameters,
            is_usable,
        )

    def add(self, measurement: Measurement) -> None:
        """Keep a wanted reading. A stretch is of one lidar, or of all ranges, which say too little apart."""
        sample, reading, beams, _ = measurement
        if beams and self._measurements and not self._measurements[0].beams:
            self._measurements = []
        first = self._measurements[0] if self._measurements else measurement
        is_echo = not isinstance(reading, Range) or abs(reading.distance) < inf
        belongs = reading.frame == first.reading.frame or not first.beams
        if is_echo and belongs:
            self._seen_at[reading.frame] = sample.path + (KEYFRAME_PATH if beams else KEYFRAME_PATH / 2)
            kept = [each for each in self._measurements if each.sample.stamp > sample.stamp - _MAX_SECONDS]
            self._measurements = [*kept[-_ECHOES:], measurement]

    def _examine(
        self, measurements: list[Measurement], rerun: Rerun, parameters: Parameters, is_usable: bool
    ) -> Job:
        (suspected, so_far), self._suspected = self._suspected, (Change(), 0.0)
        unchanged = yield from rerun.score(Change())
        if (
            unchanged.is_no_chance
            and unchanged.quality > GOOD_QUALITY
            and unchanged.correction_cost < MAX_CORRECTION_COST
        ):
            self._examined = inf
            return
        # Each search in vain puts the next off for twice as long.
        self._resume, self._pause = self._path + self._pause, 2 * self._pause + _SCANS * KEYFRAME_PATH
        changes = candidates(median(map(_length, measurements)), parameters.history)
        changes = [
            each for each in changes if each.is_slight or rerun.is_held or not (is_usable and self.is_proven)
        ]
        change, score, strength = yield from best_change(rerun, unchanged, changes, is_usable, so_far)
        self._examined = inf
        strength += so_far * (strength > 0 and change.resembles(suspected))
        is_wrong_sign = abs(change.turn) > _BACKWARDS and (score.is_reversed or self.is_proven)
        if strength <= 0 or (is_wrong_sign and not rerun.is_held):
            return
        if strength >= 1:
            self._trouble, self._resume = _PROVEN, 0.0
        if strength < _CONVINCING:
            self._suspected = change, strength
            return
        mounts = {each.reading.frame: each.reading.mount for each in measurements}
        frames = tuple(sorted(mounts))
        advice = change.advice(frames, mounts[frames[0]], parameters.sensor(frames[0]))
        self.mistake = Mistake(frames, mounts[frames[0]], change, advice, rerun.is_held)


def _is_complete(measurements: list[Measurement]) -> bool:
    """A turned lidar shows only as the robot travels, so a stretch of turns on the spot is made longer."""
    if len(measurements) < _SCANS or not measurements[0].beams:
        return len(measurements) >= _ECHOES
    travelled = measurements[-1].sample.travelled - measurements[0].sample.travelled
    return travelled > (_SCANS - 1) * KEYFRAME_PATH or len(measurements) >= 2 * _SCANS


def _length(measurement: Measurement) -> float:
    reading = measurement.reading
    return reading.distance if isinstance(reading, Range) else median(reading.ranges.tolist())
