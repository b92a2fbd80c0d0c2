"""A stretch of buffered measurements, followed over the map again under one calibration hypothesis."""

from collections.abc import Generator, Iterator, Sequence
from math import cos, inf
from typing import NamedTuple

import numpy as np

from kalman_localization.geometry import Pose, compose, invert
from kalman_localization.localizer.calibration.changes import Change
from kalman_localization.localizer.ordering.odometry_track import OdometryTrack, Sample
from kalman_localization.localizer.relocalization.hypotheses import PRUNED, SPRT_THRESHOLD
from kalman_localization.localizer.relocalization.keyframes import KEYFRAME_PATH, Keyframe, KeyframeBuffer
from kalman_localization.localizer.relocalization.registration import PoseSet, fit_keyframe
from kalman_localization.localizer.relocalization.search import CANDIDATE_COVARIANCE, MapSearch
from kalman_localization.models.range_fit import EPSILON
from kalman_localization.models.readings import Range, Scan
from kalman_localization.models.scan_match import Beams

# A lead of this log-likelihood over one stretch is surely no chance.
DECISIVE = 5 * SPRT_THRESHOLD
# This many of the places that a search finds are followed.
_STARTS = 6
# What the budget is charged for one keyframe (s).
_SECONDS_A_KEYFRAME = 1e-3


class Measurement(NamedTuple):
    sample: Sample
    reading: Range | Scan
    beams: Beams | None
    pose: Pose | None
    """Where the tracker had the robot."""


class Score(NamedTuple):
    quality: float = -inf
    """1 if every beam is on a wall from where the odometry says, and 0 if none is."""
    perfect: float = 0.0
    """The log-likelihood that a quality of 1 stands for."""
    chance: float = 1.0
    """The quality that a wrong place would have."""
    correction_cost: float = 0.0
    """The log-odds against the corrections, which are motion that the odometry did not report."""
    is_reversed: bool = False
    """Whether the robot then faces away from the pose that the user gave."""

    @property
    def is_no_chance(self) -> bool:
        return (self.quality - self.chance) * self.perfect > DECISIVE


class Rerun:
    """Its generators yield the seconds that each piece of work should have taken."""

    def __init__(
        self,
        measurements: Sequence[Measurement],
        track: OdometryTrack,
        search: MapSearch,
        given: Pose | None,
        is_held: bool,
    ) -> None:
        """`given` is the user's pose at the first measurement. If `is_held`, other sensors hold the pose."""
        self._measurements, self._track, self._search = measurements, track, search
        self._given, self.is_held = given, is_held
        self._found: dict[Change, list[Pose]] = {}

    def search(self, change: Change) -> Generator[float, None, None]:
        """Find more places to start from, for all changes that give a scan the same shape as that one."""
        buffer, first = KeyframeBuffer(), self._measurements[0]
        for _ in self._keyframes(change, buffer):
            if buffer.is_enough:
                break
        if (submap := buffer.submap(first.sample)) and (found := (yield from self._search.find(submap, []))):
            places = found[0].take(np.argsort(-found[1].log_likelihoods, kind='stable'))
            self._found[change] = [places.pose(row) for row in places.distinct().nonzero()[0][:_STARTS]]

    def score(self, change: Change, least: float = -inf) -> Generator[float, None, Score]:
        """The score from the best place at which the stretch may begin. It is given up far below `least`."""
        if not (starts := self._starts(change)):
            return Score()
        places, last = PoseSet.at(starts, CANDIDATE_COVARIANCE), self._sample(self._measurements[0], change)
        (log_likelihoods, costs), perfect, chance = np.zeros((2, len(starts))), EPSILON, 0.0
        for measurement, sample, keyframe in self._keyframes(change, KeyframeBuffer()):
            if self.is_held and measurement.pose:
                poses = np.array([compose(measurement.pose, measurement.sample.step_to(sample)[:3])])
            else:
                places, cost = places.predicted(last.step_to(sample)).registered(self._search.walls, keyframe)
                poses, costs = places.poses, costs + np.minimum(cost, 2 * SPRT_THRESHOLD)
            fit, last = fit_keyframe(self._search.walls, poses, keyframe), sample
            log_likelihoods, perfect, chance = (
                log_likelihoods + fit.log_likelihoods,
                perfect + fit.perfect,
                chance + fit.chance,
            )
            yield _SECONDS_A_KEYFRAME
            if (log_likelihoods - costs).max() < least * perfect + PRUNED:
                return Score()
        best = (log_likelihoods - costs).argmax()
        is_reversed = bool(self._given and cos(starts[best][2] - self._given[2]) < 0)
        return Score(
            (log_likelihoods - costs)[best] / perfect, perfect, chance / perfect, costs[best], is_reversed
        )

    def _starts(self, change: Change) -> list[Pose]:
        """A sensor stays where it was seen, and the base turns about it. A given pose is the base's."""
        first = self._measurements[0]
        mount = first.reading.mount if first.beams else (0.0, 0.0, 0.0)
        seen = self._found.get(change if change.reshapes else Change(), []) + (
            [first.pose] if first.pose else []
        )
        about = compose(compose(mount, (0.0, 0.0, -change.turn)), invert(mount))
        given = (
            [compose(self._given, first.sample.step_to(self._sample(first, change))[:3])]
            if self._given
            else []
        )
        return [compose(pose, about) for pose in seen] + given

    def _sample(self, measurement: Measurement, change: Change) -> Sample:
        return self._track.at(measurement.sample.stamp - change.delay) if change.delay else measurement.sample

    def _keyframes(
        self, change: Change, buffer: KeyframeBuffer
    ) -> Iterator[tuple[Measurement, Sample, Keyframe]]:
        """Each keyframe counts in full, since which beams are new would differ from one change to another."""
        due = -inf
        for measurement in self._measurements:
            sample, (_, reading, beams, _) = self._sample(measurement, change), measurement
            if isinstance(reading, Range):
                buffer.add(sample, change.range(reading), None)
            elif beams:
                buffer.add(sample, reading, change.beams(reading, beams))
            if measurement.sample.path >= due and (keyframe := buffer.take_keyframe(sample)):
                due = measurement.sample.path + KEYFRAME_PATH
                yield measurement, sample, keyframe.all_new()
