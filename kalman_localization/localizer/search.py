"""One search of the whole map: coarse candidates, each refined like a scan, as hypotheses that compete."""

from collections import deque
from collections.abc import Generator
from math import hypot, inf
from typing import NamedTuple

import numpy as np

from kalman_localization.localizer.bank import MOST_HYPOTHESES, Hypothesis, reduce, same_place
from kalman_localization.localizer.belief import Belief, state_at
from kalman_localization.localizer.coarse_search import CoarseSearch
from kalman_localization.localizer.ordering.odometry_track import Sample
from kalman_localization.localizer.scan_fit import FEW_BEAMS, ScanFit, fit_scan
from kalman_localization.localizer.scan_update import look_alike_weight
from kalman_localization.localizer.tracker import Event, Tracker
from kalman_localization.models.readings import Range
from kalman_localization.models.scan_match import Beams
from kalman_localization.models.wall_distance import sensor_frame

GOOD_FIT = 0.7
_CONVINCING = (0.55, 0.6)
"""The quality that a place needs to displace a pose, with scans and with a trail."""
_CLEARLY_BETTER, _CLEAR_FIT = 12.0, 0.85
"""The log-likelihood by which a place must beat a trusted pose, and the quality that it must have..."""
_REFUTED = (0.05, 0.45)
"""...and the pose must have this share of beams through walls, or less than this accepted."""

_CANDIDATES = 40
_CANDIDATE_COVARIANCE = np.diag([0.2, 0.2, 0.08]) ** 2
_SCAN_SIGMA, _TRAIL_SIGMA = 0.05, 0.12
_TRAIL_SLACK = np.diag([0.12, 0.12, 0.08]) ** 2
_TRAIL, _LEAST_TRAIL, _TRAIL_STEP = 7.0, 2.5, 0.08
"""Without a lidar, the ranges over up to this much path (m + rad), one each step, stand in for a scan."""
_NEARBY, _FAR_ODDS = 3.0, 0.01
"""A trail fits many places, so those further than this (m) from the old pose start with these odds."""


class Found(NamedTuple):
    belief: Belief
    """At the moment of the view that was searched for."""
    quality: float
    convincing: bool
    clearly_better: bool
    """Than the old pose."""
    crowded: bool
    """More places fit than the bank can hold, so the right one may be missing."""


Job = Generator[float, None, Found | None]
"""Yields the seconds that each piece of its work should have taken."""


class Searcher:
    """Keeps what the sensors saw last, and searches for it."""

    def __init__(self) -> None:
        self._scans: dict[str, tuple[Sample, Beams]] = {}
        self._trail: deque[tuple[Sample, Range]] = deque(maxlen=600)
        self._trail_due: dict[str, float] = {}
        self._coarse: CoarseSearch | None = None

    def forget_map(self) -> None:
        self._coarse = None

    def remember(self, event: Event) -> None:
        sample, reading, beams = event[:3]
        if isinstance(reading, Range):
            if reading.distance < inf and sample.path >= self._trail_due.get(reading.frame, 0.0):
                self._trail_due[reading.frame] = sample.path + _TRAIL_STEP
                self._trail.append((sample, reading))
        elif reading and beams:
            self._scans[reading.frame] = sample, beams

    def start(self, belief: Belief, now: Sample, since: float, tracker: Tracker) -> Job | None:
        """None if there is too little to go by. Ranges before the path `since` may be of another place."""
        beams = self._latest_scans(now) or self._trail_as_scan(now, max(since, now.path - _TRAIL))
        if beams is None or tracker.walls is None:
            return None
        return self._search(belief.predicted(now, tracker.parameters.odometry), beams, tracker)

    def _latest_scans(self, now: Sample) -> Beams | None:
        origins, ends = [np.empty(0, complex)], [np.empty(0, complex)]
        for sample, beams in self._scans.values():
            if now.stamp - sample.stamp < 1.0:
                position, heading = sensor_frame(now.step_to(sample)[:3], (0.0, 0.0, 0.0))
                origins.append(np.full(len(beams.ends), position + heading * beams.origin))
                ends.append(position + heading * beams.ends)
        return (
            Beams(np.concatenate(origins), np.concatenate(ends)) if sum(map(len, ends)) >= FEW_BEAMS else None
        )

    def _trail_as_scan(self, now: Sample, since: float) -> Beams | None:
        if now.path - since < _LEAST_TRAIL:
            return None
        trail = [(sample, reading) for sample, reading in self._trail if sample.path >= since]
        if len(trail) < FEW_BEAMS:
            return None
        origins, axes = np.array(
            [sensor_frame(now.step_to(at)[:3], reading.mount) for at, reading in trail]
        ).T
        return Beams(
            origins, origins + axes * np.array([reading.distance for _, reading in trail]), in_order=False
        )

    def _search(self, belief: Belief, beams: Beams, tracker: Tracker) -> Job:
        walls, parameters, is_trail = tracker.walls, tracker.parameters, not beams.in_order
        assert walls
        self._coarse = self._coarse or CoarseSearch(walls)
        old = [hypothesis.pose for hypothesis in belief.bank[:1]]
        fits: list[ScanFit] = []
        for pose in old + (yield from self._coarse.candidates(beams, _CANDIDATES)):
            prior = state_at(pose, _CANDIDATE_COVARIANCE, parameters)
            fits.append(fit_scan(walls, beams, prior, _TRAIL_SIGMA if is_trail else _SCAN_SIGMA))
            yield 1.5e-3
        if not fits:
            return None
        best = max(fits, key=lambda fit: fit.log_likelihood)

        def weight(fit: ScanFit) -> float:
            x, y, _ = fit.match.pose
            far = is_trail and old and hypot(x - old[0][0], y - old[0][1]) > _NEARBY
            return look_alike_weight(fit.log_likelihood, best.log_likelihood) * (_FAR_ODDS if far else 1.0)

        places: list[ScanFit] = []
        for fit in sorted(fits, key=lambda fit: (-weight(fit), -fit.log_likelihood)):
            if not any(same_place(fit.match.pose, place.match.pose) for place in places):
                places.append(fit)
        found = []
        for place in places[:MOST_HYPOTHESES]:
            covariance = place.prior.correct_scan(place.match).covariance[:3, :3] + is_trail * _TRAIL_SLACK
            found.append(Hypothesis(weight(place), state_at(place.match.pose, covariance, parameters)))
            yield 1e-3
        # People can make one place look like another, but cannot make beams pass through walls.
        refuted = fits[0].through > _REFUTED[0] or fits[0].share < _REFUTED[1]
        return Found(
            belief._replace(bank=reduce(found)),
            best.quality,
            best.quality > _CONVINCING[is_trail],
            refuted
            and best.log_likelihood > fits[0].log_likelihood + _CLEARLY_BETTER
            and best.quality > _CLEAR_FIT,
            len(places) > MOST_HYPOTHESES and weight(places[MOST_HYPOTHESES]) > 0.3 * weight(places[0]),
        )
