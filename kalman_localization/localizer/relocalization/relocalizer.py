"""Runs while the pose is not confirmed: takes keyframes, searches the map, and weighs the hypotheses."""

from math import inf, log, tau

import numpy as np

from kalman_localization.filters.consistency import chi_square_threshold
from kalman_localization.geometry import Pose, between, compose
from kalman_localization.localizer.budget import Job
from kalman_localization.localizer.ordering.odometry_track import STILL, Sample
from kalman_localization.localizer.relocalization.hypotheses import HEAD_START, Hypotheses
from kalman_localization.localizer.relocalization.keyframes import KEYFRAME_PATH, Keyframe, KeyframeBuffer
from kalman_localization.localizer.relocalization.registration import PoseSet, fit_keyframe
from kalman_localization.localizer.relocalization.search import CANDIDATE_COVARIANCE, MapSearch
from kalman_localization.localizer.tracking.fix import GATE_CONFIDENCE
from kalman_localization.models.readings import PoseFix

# If this distance of travel (m) has not given a search the beams that it needs, there are none to wait for.
MIN_TRAVEL = 1.2
# A search needs this many beams.
_MIN_BEAMS = 10
# A robot that stands still takes a keyframe this often (s).
_KEYFRAME_SECONDS = 0.4
# A source may be wrong every time, so only this many fixes count from one spot, and one more for each metre.
_FIXES_PER_SPOT = 4
# A fix without a heading is tried in this many.
_FIX_HEADINGS = 18


class Relocalizer:
    """It knows nothing of what was seen before it was made, as the robot may have been kidnapped since."""

    def __init__(self, search: MapSearch, hypotheses: Hypotheses) -> None:
        self.hypotheses, self.keyframes, self.has_searched = hypotheses, KeyframeBuffer(), False
        self.tracked: Pose | None = None
        """Where the tracker had the robot at the last keyframe, unless it has been moved since."""
        self._search, self._start, self._last = search, hypotheses.sample, Sample(-inf)
        self._new_beams, self._has_news = 0, False
        self._last_fix, self._fixes_counted = Sample(-inf), 0.0

    @property
    def is_decided(self) -> bool:
        return self.has_searched and self.hypotheses.is_decided

    @property
    def is_unopposed(self) -> bool:
        """Whether the sensors keep to one spot, as a sonar on the wall ahead does, and so can find no
        challenger to the incumbent.
        """
        is_starved = not self.has_searched and self._new_beams < _MIN_BEAMS
        has_travelled = self._last.travelled > self._start.travelled + MIN_TRAVEL
        return is_starved and has_travelled and bool(self.hypotheses.incumbent)

    def is_keyframe_due(self, sample: Sample) -> bool:
        moved, waited = sample.path - self._last.path, sample.stamp - self._last.stamp
        return moved >= KEYFRAME_PATH or waited >= _KEYFRAME_SECONDS

    def update(self, sample: Sample, tracked: Pose | None) -> None:
        """Take a keyframe, and weigh the hypotheses by it. The tracker has the robot at `tracked`."""
        step, before, self._last, self.tracked = self._last.step_to(sample), self.tracked, sample, tracked
        slip = between(compose(before, step[:3]), tracked) if before and tracked else (0.0, 0.0, 0.0)
        if keyframe := self.keyframes.take_keyframe(sample):
            if step.travelled + step.turned < STILL and keyframe.is_new.mean() < 1 / 3:
                keyframe.is_new[:] = False  # It is the same view again, with some noise or a passer-by.
            self.hypotheses.predict(sample, slip, tracked)
            self.hypotheses.update(self._search.walls, keyframe)
            self._new_beams += int(np.count_nonzero(keyframe.is_new))
            self._has_news = self._new_beams >= _MIN_BEAMS

    def add_fix(self, sample: Sample, fix: PoseFix, tracked: Pose | None) -> bool:
        """Favour the hypotheses that a fix agrees with, or else list its place. Says whether it counted."""
        hypotheses, last = self.hypotheses, self._last_fix
        counted = max(self._fixes_counted - (sample.travelled - last.travelled), 0.0) + 1
        # A fix says the less, the more places fit within its covariance.
        places = (
            np.linalg.det((fix.covariance + CANDIDATE_COVARIANCE)[:2, :2]) ** 0.5 / CANDIDATE_COVARIANCE[0, 0]
        )
        gain = HEAD_START - log(places)
        if (
            gain < HEAD_START / 2
            or counted > _FIXES_PER_SPOT
            or sample.stamp < last.stamp + _KEYFRAME_SECONDS
        ):
            return False
        self._last_fix, self._fixes_counted = sample, counted
        if sample.stamp > hypotheses.sample.stamp:
            hypotheses.predict(sample, (0.0, 0.0, 0.0), tracked)
        if not self._agrees(sample, fix).any():
            hypotheses.add_place(*self._places_of(sample, fix))
        hypotheses.favour(self._agrees(sample, fix), gain)
        # It stands in for a search if it bears out the best place. Without a heading, only travel shows that.
        has_heading = fix.has_heading or sample.travelled > self._start.travelled + MIN_TRAVEL
        self.has_searched |= has_heading and bool(self._agrees(sample, fix)[:1].any())
        return True

    def next_search(self) -> Job | None:
        """A search of the whole map, if one is due. It waits for a submap that is all new; or for one that
        is partly new, if no hypothesis fits.
        """
        submap, self._has_news = self.keyframes.submap(self._last) if self._has_news else None, False
        enough = self._new_beams * (1 if self.hypotheses.best >= 0 else 3)
        if submap is None or not _MIN_BEAMS <= len(submap.ends) <= enough:
            return None
        self._new_beams, best = 0, self.hypotheses.places.poses[:1].tolist()
        return self._find(self._last, submap, best)

    def _agrees(self, sample: Sample, fix: PoseFix) -> np.ndarray:
        places, dof = self.hypotheses.places.predicted(self.hypotheses.sample.step_to(sample)), fix.dof
        offsets = places.offsets(fix.pose)[:, :dof]
        precision = np.linalg.inv((fix.covariance + CANDIDATE_COVARIANCE)[:dof, :dof])
        return np.asarray(
            (offsets.dot(precision) * offsets).sum(axis=1) < chi_square_threshold(dof, GATE_CONFIDENCE)
        )

    def _places_of(self, sample: Sample, fix: PoseFix) -> tuple[PoseSet, np.ndarray]:
        """The fix as hypotheses, and how much better the submap fits each than it does the best so far."""
        yaws = [fix.pose[2]] if fix.has_heading else np.arange(_FIX_HEADINGS) * tau / _FIX_HEADINGS
        then, walls = self.hypotheses.sample, self._search.walls
        places = PoseSet.at([(*fix.pose[:2], yaw) for yaw in yaws], CANDIDATE_COVARIANCE)
        places, gains = places.predicted(sample.step_to(then)), np.zeros(len(yaws))
        if submap := self.keyframes.submap(then):
            places, _ = places.registered(walls, submap)
            fit = fit_keyframe(walls, np.r_[places.poses, self.hypotheses.places.poses[:1]], submap)
            gains = fit.log_likelihoods[: len(yaws)] - max(fit.log_likelihoods.max(), fit.chance)
        return places, gains

    def _find(self, sample: Sample, submap: Keyframe, best: list[Pose]) -> Job:
        if found := (yield from self._search.find(submap, best)):
            self.hypotheses.enter(sample, *found, bool(best))
        self.has_searched = True
