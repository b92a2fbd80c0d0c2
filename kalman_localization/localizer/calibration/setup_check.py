"""While a sensor does not fit: would one simple change to it explain its readings much better?

What is found goes to the user, and never to the filter.
"""

from math import inf, radians
from statistics import median
from typing import NamedTuple

from kalman_localization.geometry import Pose, compose
from kalman_localization.localizer.budget import Job
from kalman_localization.localizer.calibration.changes import Change, candidates
from kalman_localization.localizer.calibration.likelihood_ratio import STRAINED, examined
from kalman_localization.localizer.calibration.rerun import Rehearsal, Sighting
from kalman_localization.localizer.ordering.odometry_track import OdometryTrack, Sample
from kalman_localization.localizer.relocalization.correlation import CoarseSearch
from kalman_localization.localizer.relocalization.hypotheses import SURE
from kalman_localization.localizer.relocalization.keyframes import STRETCH
from kalman_localization.localizer.tracking.sensors import NEW_GROUND
from kalman_localization.models.readings import Range
from kalman_localization.parameters import Parameters

_SCANS, _RANGES, _LONGEST = 6, 120, 90.0
"""A stretch has this many scans or echoes, each on new ground, from within this many seconds."""
_TROUBLE, _PROVEN = 3.0, 10.0
"""A mistake in the set-up is there all the time. Path in trouble counts this much against path without, and
a finding is withdrawn when the latter leads by this much (m + rad)."""
_BACKWARDS = radians(135)
"""A lidar that is turned further looks just like odometry with the wrong sign, but for the given pose."""
_PLAIN = 2.5
"""One stretch may fit a change by chance. A weaker case than this waits for the next to add to it."""


class Finding(NamedTuple):
    frames: tuple[str, ...]
    mount: Pose
    """The first frame's."""
    change: Change
    message: str
    left_out: bool
    """Whether other sensors hold the pose meanwhile."""


class SetupCheck:
    def __init__(self) -> None:
        self.finding: Finding | None = None
        self._given: tuple[Sample, Pose] | None = None
        self._suspected = Change(), 0.0
        """What the last stretches suggested, and the strength of their case."""
        self._sightings: list[Sighting] = []
        self._left_out = ''
        """The sensor that the sightings are of; or empty, if they are of all that are in use."""
        self._seen_at: dict[str, float] = {}
        self._trouble = self._path = self._resume = self._pause = 0.0
        self._examined = inf
        self._travelled = self._sound_travel = 0.0

    @property
    def is_proven(self) -> bool:
        """Whether the robot has travelled without trouble, as it cannot with a sensor that is turned."""
        return self._sound_travel > _SCANS * STRETCH

    def needs_path_since(self, now: float) -> float:
        """The stamp from which on the odometry's path must be kept."""
        oldest = min(self._examined, self._sightings[0].sample.stamp if self._sightings else inf)
        return max(oldest, now - 2 * _LONGEST)

    def start_afresh(self) -> None:
        """The map or a sensor's parameters have changed."""
        self.finding, self._sightings, self._examined = None, [], inf
        self._trouble = self._resume = self._pause = 0.0
        self._suspected = Change(), 0.0

    def give(self, sample: Sample, pose: Pose) -> None:
        self._given, self._resume, self._pause = (sample, pose), 0.0, 0.0

    def suspect(self) -> None:
        """A loss is worth one examination, even if all goes well afterwards."""
        self._trouble = max(self._trouble, _PROVEN / 2)

    def add(self, sighting: Sighting, left_out: str, troubled: bool) -> None:
        """Take in a reading. `left_out` names a sensor that the others have outvoted, if there is one."""
        sample, reading, *_ = sighting
        moved, self._path = max(sample.path - self._path, 0.0), max(sample.path, self._path)
        self._trouble = min(self._trouble + moved * (_TROUBLE if troubled else -1), _PROVEN)
        self._sound_travel += max(sample.travelled - self._travelled, 0.0) * (not troubled)
        self._travelled = max(sample.travelled, self._travelled)
        if finding := self.finding:
            remounted = reading.frame == finding.frames[0] and reading.mount != finding.mount
            fits_again = left_out not in finding.frames if finding.left_out else self._trouble <= -_PROVEN
            if remounted or fits_again:
                self.finding = None
        wanted = not self.finding and (left_out or self._trouble >= 0) and sample.path >= self._resume
        if not wanted or left_out != self._left_out:
            self._sightings, self._left_out = [], left_out
        if wanted and left_out in ('', reading.frame):
            self._keep(sighting)

    def examination(
        self, track: OdometryTrack, coarse: CoarseSearch, parameters: Parameters, usable: bool
    ) -> Job | None:
        """The job to start, if a stretch is complete. From a `usable` pose it needs no search."""
        sightings = self._sightings
        if not _is_complete(sightings):
            return None
        first, given = sightings[0].sample, None
        if self._given:
            given = compose(self._given[1], self._given[0].step_to(first)[:3])
        self._sightings, self._examined = [], first.stamp
        return self._examine(
            sightings, Rehearsal(sightings, track, coarse, given, bool(self._left_out)), parameters, usable
        )

    def _keep(self, sighting: Sighting) -> None:
        """One lidar, or all the single ranges together: they say too little apart."""
        sample, reading, beams, _ = sighting
        if beams and self._sightings and not self._sightings[0].beams:
            self._sightings = []
        first = self._sightings[0] if self._sightings else sighting
        is_echo = not isinstance(reading, Range) or abs(reading.distance) < inf
        belongs = reading.frame == first.reading.frame or not first.beams
        if is_echo and belongs and sample.path >= self._seen_at.get(reading.frame, 0.0):
            self._seen_at[reading.frame] = sample.path + (STRETCH if beams else NEW_GROUND)
            kept = [each for each in self._sightings if each.sample.stamp > sample.stamp - _LONGEST]
            self._sightings = [*kept[-_RANGES:], sighting]

    def _examine(
        self, sightings: list[Sighting], rehearsal: Rehearsal, parameters: Parameters, usable: bool
    ) -> Job:
        (suspected, so_far), self._suspected = self._suspected, (Change(), 0.0)
        unchanged = yield from rehearsal.score(Change())
        if unchanged.support > 2 * SURE and unchanged.strain < STRAINED:
            self._examined = inf
            return
        # Each search in vain puts the next off for twice as long.
        self._resume, self._pause = self._path + self._pause, 2 * self._pause + _SCANS * STRETCH
        changes = candidates(median(map(_length, sightings)), parameters.history)
        changes = [
            each for each in changes if each.is_slight or rehearsal.held or not (usable and self.is_proven)
        ]
        change, score, strength = yield from examined(rehearsal, unchanged, changes, usable, so_far)
        self._examined = inf
        strength += so_far * (strength > 0 and change.resembles(suspected))
        is_wrong_sign = abs(change.turn) > _BACKWARDS and (score.is_reversed or self.is_proven)
        if strength <= 0 or (is_wrong_sign and not rehearsal.held):
            return
        if strength >= 1:
            self._trouble, self._resume = _PROVEN, 0.0
        if strength < _PLAIN:
            self._suspected = change, strength
            return
        mounts = {each.reading.frame: each.reading.mount for each in sightings}
        frames = tuple(sorted(mounts))
        advice = change.advice(frames, mounts[frames[0]], parameters.sensor(frames[0]))
        self.finding = Finding(frames, mounts[frames[0]], change, advice, rehearsal.held)


def _is_complete(sightings: list[Sighting]) -> bool:
    """A turned lidar shows only as the robot travels, so a stretch of turns on the spot is made longer."""
    if len(sightings) < _SCANS or not sightings[0].beams:
        return len(sightings) >= _RANGES
    travelled = sightings[-1].sample.travelled - sightings[0].sample.travelled
    return travelled > (_SCANS - 1) * STRETCH or len(sightings) >= 2 * _SCANS


def _length(sighting: Sighting) -> float:
    reading = sighting.reading
    return reading.distance if isinstance(reading, Range) else median(reading.ranges.tolist())
