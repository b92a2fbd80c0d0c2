"""Finding the robot: when to search the map, and when to believe what was found."""

from collections import deque
from collections.abc import Generator

import numpy as np

from kalman_localization.localizer.bank import (
    MOST_HYPOTHESES,
    Bank,
    Hypothesis,
    reduce,
    same_place,
    weight_elsewhere,
)
from kalman_localization.localizer.belief import Belief, Outcome, state_at
from kalman_localization.localizer.coarse_search import CoarseSearch
from kalman_localization.localizer.odometry_track import Sample
from kalman_localization.localizer.scan_fit import ScanFit, fit_scan
from kalman_localization.localizer.scan_update import look_alike_weight
from kalman_localization.localizer.tracker import Event, Tracker
from kalman_localization.models.readings import Range
from kalman_localization.models.scan_match import Beams
from kalman_localization.models.wall_distance import sensor_frame

_CANDIDATES = 40
_CANDIDATE_COVARIANCE = np.diag([0.2, 0.2, 0.08]) ** 2
_SCAN_SIGMA, _TRAIL_SIGMA = 0.05, 0.12
_TRAIL_SLACK = np.diag([0.12, 0.12, 0.08]) ** 2
_TRAIL, _TRAIL_STEP, _LEAST_TRAIL = 7.0, 0.08, 2.5
"""Without a lidar, the ranges over this much path (m + rad), one each step, stand in for a scan."""
_LEAST_BEAMS = 15

_DUTY, _LONGEST_SLICE = 0.3, 0.012
"""The share of the time that the search may take, and the most at once (s). Both are counted, not timed."""
_PAUSE, _PARKED_PAUSE = 0.4, 3.0

_GOOD_FIT = 0.72
_CLEARLY_BETTER = 14.0
"""The log-likelihood by which another place must beat a trusted one."""
_PROBATION = 2.5
"""How long a found place must go on fitting, in metres with a lidar. Standing still counts a little."""


class Recovery:
    """Whether the pose is trusted, and the search that runs while it is not."""

    def __init__(self, trusted: bool) -> None:
        self.trusted = trusted
        self.was_lost = False
        self._wanted = not trusted
        self._too_many = False
        self._second_opinion = False
        self._proof, self._failures, self._fit = 0.0, 0, 1.0
        self._previous: Sample | None = None
        self._scan: tuple[Sample, Beams] | None = None
        self._trail: deque[tuple[Sample, Range]] = deque(maxlen=600)
        self._trail_paths: dict[str, float] = {}
        self._coarse: CoarseSearch | None = None
        self._job: Generator[float, None, Belief | None] | None = None
        self._budget = 0.0
        self._stamp: float | None = None
        self._searched: Sample | None = None

    def search(self) -> None:
        """Forget the pose and look everywhere."""
        self.trusted, self._wanted, self._proof, self._failures, self._job = False, True, 0.0, 0, None

    def forget_map(self) -> None:
        self._coarse = self._job = None
        self._failures = 0

    def ambiguous(self, bank: Bank) -> bool:
        """Whether several places fit."""
        return (
            not self.trusted and self._fit > _GOOD_FIT and (self._too_many or weight_elsewhere(bank) > 0.01)
        )

    def remember(self, event: Event) -> None:
        """Keep what a search would need."""
        if event.beams is not None:
            if len(event.beams.ends) >= _LEAST_BEAMS:
                self._scan = event.sample, event.beams
        elif isinstance(event.reading, Range):
            path = event.sample.path
            if path >= self._trail_paths.get(event.reading.frame, 0.0):
                self._trail_paths[event.reading.frame] = path + _TRAIL_STEP
                self._trail.append((event.sample, event.reading))

    def review(self, belief: Belief, outcome: Outcome, may_search: bool) -> None:
        """Take a correction into account."""
        is_scan = outcome.record.votes > 1
        if not outcome.record.used:
            return
        self._fit += (0.5 if is_scan else 0.04) * (outcome.fit - self._fit)
        if belief.doubt >= 1:
            self._failures += self._proof > 0
            self.was_lost = self.was_lost or self.trusted
            self.trusted, self._proof = False, 0.0
            self._wanted = self._wanted or may_search or not self.was_lost
        if self.trusted:
            self._second_opinion = may_search and is_scan and self._fit < _GOOD_FIT
            return
        previous, self._previous = self._previous or belief.sample, belief.sample
        if self._too_many or weight_elsewhere(belief.bank) > 0.01 or belief.doubt > 0.3:
            self._proof = 0.0
        elif self._fit > (_GOOD_FIT if is_scan else 0.55):
            travelled = min(belief.sample.path - previous.path, 0.5)
            waited = min(belief.sample.stamp - previous.stamp, 0.5)
            self._proof += travelled + 0.8 * waited * (self._fit > 0.85) if is_scan else 0.4 * travelled
        elif is_scan:
            self._wanted = self._wanted or may_search or not self.was_lost
        if self._proof > _PROBATION * min(1 + self._failures, 6):
            self.trusted, self.was_lost, self._wanted, self._job = True, False, False, None
            self._proof, self._previous = 0.0, None

    def work(self, belief: Belief, now: Sample, tracker: Tracker) -> Belief | None:
        """Search for a slice of time. When a search ends with new hypotheses, a belief that holds them."""
        stamp, self._stamp = self._stamp, now.stamp
        if self._job is None and not (
            (self._wanted or self._second_opinion) and self._start(belief, now, tracker)
        ):
            return None
        assert self._job
        self._budget = min(self._budget + _DUTY * (now.stamp - (stamp or now.stamp)), 4 * _LONGEST_SLICE)
        until = max(self._budget - _LONGEST_SLICE, 0.0)
        try:
            while self._budget > until:
                self._budget -= next(self._job)
        except StopIteration as finished:
            self._job, self._searched = None, now
            return finished.value
        return None

    def _start(self, belief: Belief, now: Sample, tracker: Tracker) -> bool:
        if self._searched:
            moved = now.path - self._searched.path > 0.1 and not (
                self.trusted and now.stamp - self._searched.stamp < 2
            )
            if now.stamp - self._searched.stamp < (_PAUSE if moved else _PARKED_PAUSE):
                return False
        fresh_scan = self._scan and now.stamp - self._scan[0].stamp < 1.0
        view = self._scan if fresh_scan else self._trail_as_scan(now)
        if view is None or tracker.walls is None:
            return False
        self._job = self._search(belief.predicted(view[0], tracker.parameters.odometry), view[1], tracker)
        return True

    def _trail_as_scan(self, now: Sample) -> tuple[Sample, Beams] | None:
        trail = [(sample, reading) for sample, reading in self._trail if now.path - sample.path < _TRAIL]
        if len(trail) < _LEAST_BEAMS or now.path - trail[0][0].path < _LEAST_TRAIL:
            return None
        origins, axes = np.array([sensor_frame(now.step_to(s)[:3], reading.mount) for s, reading in trail]).T
        return now, Beams(origins, origins + axes * np.array([reading.distance for _, reading in trail]))

    def _search(
        self, belief: Belief, beams: Beams, tracker: Tracker
    ) -> Generator[float, None, Belief | None]:
        walls, parameters = tracker.walls, tracker.parameters
        assert walls
        is_scan = isinstance(beams.origin, complex)
        self._coarse = self._coarse or CoarseSearch(walls)
        poses = yield from self._coarse.candidates(beams, _CANDIDATES)
        fits: list[ScanFit] = []
        for pose in [hypothesis.pose for hypothesis in belief.bank[:1]] + poses:
            prior = state_at(pose, _CANDIDATE_COVARIANCE, parameters)
            fits.append(fit_scan(walls, beams, prior, _SCAN_SIGMA if is_scan else _TRAIL_SIGMA))
            yield 1.5e-3
        if not fits:
            return None
        incumbent = fits[0] if belief.bank else None
        places: list[ScanFit] = []
        for fit in sorted(fits, key=lambda fit: -fit.log_likelihood):
            if not any(same_place(fit.match.pose, place.match.pose) for place in places):
                places.append(fit)
        best = places[0]
        convincing = best.share - best.through > (_GOOD_FIT if is_scan else 0.5)
        if incumbent and not convincing:
            return None
        if self.trusted:
            if (
                not incumbent
                or best.log_likelihood < incumbent.log_likelihood + _CLEARLY_BETTER
                or best.share < 0.85
            ):
                return None
            self.trusted, self.was_lost = False, True

        weights = [look_alike_weight(place.log_likelihood, best.log_likelihood) for place in places]
        self._too_many = len(places) > MOST_HYPOTHESES and weights[MOST_HYPOTHESES] > 0.3
        self._wanted, self._second_opinion, self._proof = self._too_many or not convincing, False, 0.0
        self._fit = best.share - best.through
        found = []
        for weight, place in list(zip(weights, places, strict=True))[:MOST_HYPOTHESES]:
            state = place.prior.correct_scan(place.match)
            covariance = state.covariance[:3, :3] + (0 if is_scan else _TRAIL_SLACK)
            found.append(Hypothesis(weight, state_at(place.match.pose, covariance, parameters)))
            yield 1e-3
        return belief._replace(bank=reduce(found))
