"""One pass of the localizer: where it put the robot at each reading, and how well that went."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from math import inf, isfinite
from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from kalman_localization.geometry import Pose, compose
from kalman_localization.localizer.localizer import Localizer
from kalman_localization.localizer.ordering.odometry_track import OdometryTrack
from kalman_localization.localizer.outputs import Correction, Level
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.readings import Odometry, Range, Reading, Scan
from kalman_localization.parameters import Parameters

_ADRIFT = ('starting', 'lost', 'ambiguous', 'no_odometry')
"""With these causes the pose says nothing about which wall a reading saw..."""
_HINDSIGHT = 3.0
"""...nor did it for this many seconds before."""
_SHORTEST_STRETCH = 15.0
"""Being lost again within this much path (m + rad) shows that the robot had not really been found."""
_PATIENCE = 120.0
"""Searching is slow, so the pass ends after this many seconds of driving adrift."""
_FRESH_VIEW = 0.01
"""A reading counts only after this much motion (m + rad): those of a parked robot all share one error."""
_LONGEST_STEP = 0.25
"""Between two points of the path (m + rad), so that the motion from one to the next is close to linear."""
_CHECK_EVERY = 0.1
"""Seconds between looks at the health."""
_STANDING, _LONGEST_GAP = 0.001, 1.0
"""Between two looks, less path (m + rad) is not driving, and more seconds are a gap in the bag."""


class Sighting(NamedTuple):
    """A point on the path."""

    stamp: float
    """Without the sensor's time offset."""
    pose: Pose
    reading: Range | Scan | None
    """None for a point that only keeps the steps short."""
    stretch: int
    """Counts up each time that the robot is found again."""


@dataclass
class Performance:
    """What can be said of a pass without ground truth."""

    readings: int = 0
    log_likelihood: float = 0.0
    nis: float = 0.0
    dof: int = 0
    """Sums over the readings."""
    accepted: dict[bool, list[float]] = field(default_factory=dict)
    """The share of each reading that was taken for walls, by whether it is a scan."""
    levels: Counter[Level] = field(default_factory=Counter)
    causes: Counter[str] = field(default_factory=Counter)
    """Of the health, at even intervals."""
    frames: set[str] = field(default_factory=set)
    """The sensors that were heard. `readings` is no measure of that, as a poor fit has more checked."""

    def add(self, correction: Correction) -> None:
        self.readings += 1
        self.frames.add(correction.frame)
        self.log_likelihood += correction.log_likelihood
        if beams := len(correction.accepted):
            self.accepted.setdefault(beams > 1, []).append(np.count_nonzero(correction.accepted) / beams)
        self.nis += correction.nis
        self.dof += correction.dof

    @property
    def best_accepted(self) -> float:
        """The share taken for walls, of the scans or of the ranges, whichever is higher."""
        return max(map(fmean, self.accepted.values()), default=0.0)

    def mean(self, total: float) -> float:
        return total / max(self.readings, 1)

    def share(self, *levels: Level) -> float:
        return sum(self.levels[level] for level in levels) / max(sum(self.levels.values()), 1)


def mounted(reading: Reading, parameters: Parameters) -> Reading:
    """A reading has the mount that it was converted with, which tuned parameters may have changed."""
    if isinstance(reading, Odometry) or not (mount := parameters.sensor(reading.frame).mount):
        return reading
    return reading._replace(mount=mount)


class Survey:
    """Runs the pass on construction."""

    def __init__(self, readings: Iterable[Reading], parameters: Parameters, walls: WallIndex) -> None:
        self.parameters = parameters
        self.track: OdometryTrack | None = None
        self.sightings: list[Sighting] = []
        """Only from while the robot was localized."""
        self.performance = Performance()
        self.cut_short = ''
        """Why the pass ended early, if it did."""
        self._localizer = Localizer(parameters, walls)
        self._waiting: list[tuple[float, float, Range | Scan]] = []
        """The stamps of a reading's last beam and of its first, on the odometry's clock; and the reading."""
        self._intervals: list[float] = []
        self._waypoints = [(0.0, 0.0, 0.0)]
        self._seen_at: dict[str, float] = {}
        self._checked_at, self._stretch, self._adrift, self._adrift_for = -inf, 0, True, 0.0
        self._is_confirmed = False
        self._stepped_path = self._checked_path = self._found_path = 0.0
        for reading in readings:
            corrections = self._localizer.add(mounted(reading, parameters))
            if self._localizer.restarts or self._adrift_for > _PATIENCE:
                self.cut_short = (
                    'the stamps go back' if self._localizer.restarts else 'the robot is lost for too long'
                )
                break
            for correction in corrections:
                self.performance.add(correction)
            self._follow(reading)
        # Only now, since the localizer needs some turns to find a sweep's timing.
        self.sightings = [self._retimed(sighting) for sighting in self.sightings]

    @property
    def path(self) -> float:
        """How far the odometry went (m + rad)."""
        return self.track.latest.path if self.track else 0.0

    @property
    def extent(self) -> float:
        """The odometry's widest span, in metres or radians. Unlike the path, it does not grow with jitter."""
        return float(np.ptp(self._waypoints, axis=0).max())

    @property
    def has_readings(self) -> bool:
        return any(sighting.reading for sighting in self.sightings)

    @property
    def odometry_period(self) -> float:
        """The usual time between two messages."""
        return median(self._intervals or [1.0])

    @property
    def localized(self) -> float:
        """The share of that path over which the robot was localized."""
        if not self.track or not self.path:
            return 0.0
        ends: dict[int, list[float]] = {}
        for sighting in self.sightings:
            if sighting.reading is None:
                ends.setdefault(sighting.stretch, []).append(sighting.stamp)
        at = self.track.at
        return sum(at(stamps[-1]).path - at(stamps[0]).path for stamps in ends.values()) / self.path

    def _retimed(self, sighting: Sighting) -> Sighting:
        if isinstance(sighting.reading, Scan):
            return sighting._replace(reading=self._localizer.retimed(sighting.reading))
        return sighting

    def _follow(self, reading: Reading) -> None:
        now = self._localizer.stamp
        if now is None:
            return
        if isinstance(reading, Odometry):
            if reading.stamp == now:
                self._move(reading)
        elif len(reading.ranges) if isinstance(reading, Scan) else isfinite(reading.distance):
            stamp = reading.stamp + self.parameters.sensor(reading.frame).time_offset
            if abs(stamp - now) < self.parameters.history:
                self._waiting.append((stamp + reading.duration, stamp, reading))
        if now >= self._checked_at + _CHECK_EVERY:
            self._check_health(now)
        if self.track:
            self._sight_what_is_due(self.track)

    def _sight_what_is_due(self, track: OdometryTrack) -> None:
        """A reading waits, here as in the localizer, until the odometry has passed its last beam."""
        waiting, self._waiting = self._waiting, []
        for due, stamp, reading in waiting:
            if due < self._checked_at - 2 * self.parameters.history:
                continue  # The odometry is silent.
            if due > track.latest.stamp:
                self._waiting.append((due, stamp, reading))
            elif (path := track.at(stamp).path) >= self._seen_at.get(reading.frame, 0.0) + _FRESH_VIEW:
                self._seen_at[reading.frame] = path
                self._sight(stamp, reading)

    def _move(self, message: Odometry) -> None:
        if self.track is None:
            self.track = OdometryTrack(message, self.parameters.odometry.source)
        elif message.stamp > self.track.latest.stamp:
            self._intervals.append(message.stamp - self.track.latest.stamp)
            self.track.add(message)
        if self.path > self._stepped_path + _LONGEST_STEP:
            self._stepped_path = self.path
            self._waypoints.append(self.track.latest.pose)
            self._sight(message.stamp, None)

    def _check_health(self, now: float) -> None:
        health = self._localizer.health
        self.performance.levels[health.level] += 1
        self.performance.causes[health.cause] += 1
        # A pose that is yet to be confirmed is followed, and all of that is forgotten if it turns out wrong.
        self._adrift = health.cause in _ADRIFT and (health.cause, health.level) != ('starting', Level.WARN)
        self._is_confirmed |= health.trusted and not self._adrift
        if self._adrift:
            is_short = self.path - self._found_path < _SHORTEST_STRETCH
            was_mistaken = not self._is_confirmed or (health.cause == 'lost' and is_short)
            self._end_stretch(forget_from=-inf if was_mistaken else now - _HINDSIGHT)
            if self.path > self._checked_path + _STANDING:
                self._adrift_for += min(now - self._checked_at, _LONGEST_GAP)
        self._checked_at, self._checked_path = now, self.path

    def _end_stretch(self, forget_from: float) -> None:
        """Its sightings from that stamp on are dropped."""
        seen = self.sightings
        while seen and seen[-1].stretch == self._stretch and self._stamp_of(seen[-1]) >= forget_from:
            seen.pop()
        self._stretch, self._found_path, self._is_confirmed = self._stretch + 1, self.path, False

    def _stamp_of(self, sighting: Sighting) -> float:
        frame = sighting.reading.frame if sighting.reading else None
        return sighting.stamp + (0.0 if frame is None else self.parameters.sensor(frame).time_offset)

    def _sight(self, stamp: float, reading: Range | Scan | None) -> None:
        estimate = self._localizer.estimate
        if estimate and self.track and not self._adrift:
            back = self.track.latest.step_to(self.track.at(stamp))
            pose = compose(estimate.pose, back[:3])
            self.sightings.append(Sighting(reading.stamp if reading else stamp, pose, reading, self._stretch))
