"""A stretch of readings followed over the map again, as they would have been after one change."""

from collections.abc import Generator, Iterator, Sequence
from math import cos, inf
from typing import NamedTuple

import numpy as np

from kalman_localization.geometry import Pose, compose, invert
from kalman_localization.localizer.calibration.changes import Change
from kalman_localization.localizer.ordering.odometry_track import OdometryTrack, Sample
from kalman_localization.localizer.relocalization.correlation import CoarseSearch
from kalman_localization.localizer.relocalization.hypotheses import RULED_OUT, SURE
from kalman_localization.localizer.relocalization.keyframes import STRETCH, Trail, View
from kalman_localization.localizer.relocalization.registration import Places, fit_view
from kalman_localization.localizer.relocalization.search import COARSE, find_places
from kalman_localization.models.readings import Range, Scan
from kalman_localization.models.scan_match import Beams

_STARTS = 6
"""How many of a search's places are followed."""
_SECONDS_A_VIEW = 1e-3


class Sighting(NamedTuple):
    sample: Sample
    reading: Range | Scan
    beams: Beams | None
    pose: Pose | None
    """Where tracking had the robot."""


class Score(NamedTuple):
    quality: float = -inf
    """1 if every beam is on a wall from where the odometry says, and 0 if none is."""
    perfect: float = 0.0
    """The log-likelihood that a quality of 1 stands for."""
    support: float = -inf
    """The log-odds that this is no chance fit."""
    strain: float = 0.0
    """The log-odds against the moves that the odometry did not report."""
    is_reversed: bool = False
    """Whether the robot then faces away from the pose that the user gave."""


class Rehearsal:
    """Its methods yield the seconds that each piece of work should have taken."""

    def __init__(
        self,
        sightings: Sequence[Sighting],
        track: OdometryTrack,
        coarse: CoarseSearch,
        given: Pose | None,
        held: bool,
    ) -> None:
        """`given` is the user's pose at the first sighting. If `held`, other sensors hold the pose."""
        self._sightings, self._track, self._coarse, self._given, self.held = (
            sightings,
            track,
            coarse,
            given,
            held,
        )
        self._found: dict[Change, list[Pose]] = {}

    def search(self, change: Change) -> Generator[float, None, None]:
        """Find more places to start from, for all changes that give a scan the same shape as that one."""
        trail = Trail()
        for _ in self._views(change, trail):
            if trail.is_enough:
                break
        first = self._sightings[0].sample
        near = self._sightings[0].pose
        if (view := trail.recent(first, -inf)) and (
            found := (yield from find_places(self._coarse, view, near))
        ):
            places = found[0].take(np.argsort(-found[1].likelihood, kind='stable'))
            self._found[change] = [places.pose(row) for row in places.distinct().nonzero()[0][:_STARTS]]

    def score(self, change: Change, least: float = -inf) -> Generator[float, None, Score]:
        """From the best place at which the stretch may begin. Given up if far below the `least` quality."""
        starts, walls = self._starts(change), self._coarse.walls
        if not starts:
            return Score()
        places, last = Places.at(starts, COARSE), self._sample(self._sightings[0], change)
        (likelihood, support, strains), perfect = np.zeros((3, len(starts))), 1e-9
        for sighting, sample, view in self._views(change, Trail()):
            if self.held and sighting.pose:
                pose = compose(sighting.pose, sighting.sample.step_to(sample)[:3])
                fit, strain = fit_view(walls, np.array([pose]), view), np.zeros(1)
            else:
                places, fit, strain = places.predicted(last.step_to(sample)).settled(walls, view, 2 * SURE)
            likelihood, support = likelihood + fit.likelihood - strain, support + fit.support - strain
            strains, perfect, last = strains + strain, perfect + fit.perfect, sample
            yield _SECONDS_A_VIEW
            if likelihood.max() < least * perfect + RULED_OUT:
                return Score()
        best = likelihood.argmax()
        is_reversed = bool(self._given and cos(starts[best][2] - self._given[2]) < 0)
        return Score(likelihood[best] / perfect, perfect, support[best], strains[best], is_reversed)

    def _starts(self, change: Change) -> list[Pose]:
        """A sensor stays where it was seen, and the base turns about it. A given pose is the base's."""
        first = self._sightings[0]
        mount = first.reading.mount if first.beams else (0.0, 0.0, 0.0)
        seen = self._found.get(change if change.reshapes else Change(), []) + (
            [first.pose] if first.pose else []
        )
        about = compose(compose(mount, (0.0, 0.0, -change.turn)), invert(mount))
        starts = [compose(pose, about) for pose in seen]
        if self._given:
            starts.append(compose(self._given, first.sample.step_to(self._sample(first, change))[:3]))
        return starts

    def _sample(self, sighting: Sighting, change: Change) -> Sample:
        return self._track.at(sighting.sample.stamp - change.delay) if change.delay else sighting.sample

    def _views(self, change: Change, trail: Trail) -> Iterator[tuple[Sighting, Sample, View]]:
        """Each in full: which beams are new would differ from one change to another."""
        viewed = -inf
        for sighting in self._sightings:
            sample, (_, reading, beams, _) = self._sample(sighting, change), sighting
            if isinstance(reading, Range):
                trail.add(sample, change.range(reading), None)
            elif beams:
                trail.add(sample, reading, change.beams(reading, beams))
            if sighting.sample.path >= viewed + STRETCH and (view := trail.view(sample)):
                viewed = sighting.sample.path
                yield sighting, sample, view.all_new()
