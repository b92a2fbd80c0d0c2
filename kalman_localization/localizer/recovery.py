"""Finding the robot: when to search the map, and when to believe what was found."""

from math import inf

from kalman_localization.localizer.bank import Bank, weight_elsewhere
from kalman_localization.localizer.belief import Belief, Outcome
from kalman_localization.localizer.ordering.odometry_track import Sample
from kalman_localization.localizer.search import GOOD_FIT, Found, Job, Searcher
from kalman_localization.localizer.tracker import Tracker

_DUTY, _LONGEST_SLICE = 0.3, 0.012
"""The share of the time that the search may take, and the most at once (s). Both are counted, not timed."""
_PAUSE, _IDLE_PAUSE = 0.4, 3.0
"""Seconds between searches; and the same while parked, or while the pose is trusted."""

_RIVALLED = 0.01
"""The weight elsewhere at which the pose is ambiguous."""
_PROBATION, _PER_FAILURE, _LONGEST_PROBATION = 2.5, 2.0, 20.0
"""How far a found place must go on fitting (m + rad). On a wrong map, many fit for a while."""
_SPARSE_PACE = 0.5
"""Single ranges prove a place this much more slowly than scans."""
_PERFECT_FIT = 0.9
"""With a scan that fits this well, a second of standing still counts like a metre."""


class Recovery:
    """Whether the pose is trusted, and the search that runs while it is not."""

    def __init__(self, trusted: bool) -> None:
        self.trusted = trusted
        self.was_lost = False
        self.searcher = Searcher()
        self._wanted = not trusted
        """Whether a search should start."""
        self._on_trial = self._crowded = False
        """Whether the bank is a search's result, and whether that found more places than it could keep."""
        self._proof, self._failures = 0.0, 0
        """How far the place on trial has fitted, and how many before it did not."""
        self._fit, self._has_fitted = 1.0, False
        """The readings' recent quality, and whether it has ever been good."""
        self._qualities: dict[str, float] = {}
        """Of each lidar's latest scan."""
        self._sure_at = 0.0
        """The path at which the pose was last beyond doubt."""
        self._reviewed: Sample | None = None
        self._job: Job | None = None
        self._budget, self._worked = 0.0, inf
        """The seconds of work that the job has earned, up to this stamp."""
        self._searched = Sample(-inf)

    def search(self) -> None:
        """Stop trusting the pose, and look everywhere."""
        self.trusted, self._wanted, self._job = False, True, None
        self._proof, self._failures, self._sure_at = 0.0, 0, 0.0

    def forget_map(self) -> None:
        self.searcher.forget_map()
        self._job, self._failures = None, 0

    def ambiguous(self, bank: Bank) -> bool:
        """Whether several places fit."""
        return not self.trusted and self._on_trial and self._fit > GOOD_FIT and self._rivalled(bank)

    def review(self, belief: Belief, outcome: Outcome, recover: bool) -> None:
        """Take a correction into account. Without `recover`, being lost starts no search."""
        is_lidar = outcome.record.is_lidar
        if not outcome.record.used:
            return
        self._fit += (0.4 if is_lidar else 0.04) * (outcome.quality - self._fit)
        if belief.doubt >= 1:
            # A given pose that never fitted is a hint that the map is the wrong one.
            self._failures += self._on_trial + 2 * (self.trusted and not self._has_fitted)
            self.was_lost = self.was_lost or self.trusted
            self.trusted, self._on_trial, self._proof = False, False, 0.0
        poor = is_lidar and self._fit < GOOD_FIT
        if self.trusted:
            if belief.doubt == 0:
                self._sure_at = belief.sample.path
                self._has_fitted = self._has_fitted or not poor
            if is_lidar:
                # Ask for a second opinion, unless another lidar is content.
                self._qualities[outcome.correction.frame] = outcome.quality
                self._wanted = recover and poor and max(self._qualities.values()) < GOOD_FIT
            return
        if poor or belief.doubt >= 1:
            self._wanted = self._wanted or recover or not self.was_lost
        self._prove(belief, is_lidar)

    def work(self, belief: Belief, now: Sample, tracker: Tracker) -> Belief | None:
        """Search for a slice of time. When a search ends with new hypotheses, a belief that holds them."""
        elapsed, self._worked = max(now.stamp - self._worked, 0.0), now.stamp
        if self._job is None and self._wanted:
            eager = not self.trusted and now.path - self._searched.path > 0.1
            if now.stamp - self._searched.stamp >= (_PAUSE if eager else _IDLE_PAUSE):
                self._job = self.searcher.start(belief, now, self._sure_at, tracker)
        if self._job is None:
            return None
        self._budget = min(self._budget + _DUTY * elapsed, 4 * _LONGEST_SLICE)
        until = max(self._budget - _LONGEST_SLICE, 0.0)
        try:
            while self._budget > until:
                self._budget -= next(self._job)
        except StopIteration as finished:
            self._job, self._searched = None, now
            return self._adopt(finished.value, bool(belief.bank))
        return None

    def _adopt(self, found: Found | None, has_pose: bool) -> Belief | None:
        if found is None or (self.trusted and not found.clearly_better):
            return None
        if has_pose and not found.convincing:
            self._failures += 1
            return None
        self._failures += self._on_trial and not self._crowded
        self.was_lost = self.was_lost or self.trusted
        self.trusted, self._on_trial, self._proof, self._fit = False, True, 0.0, found.quality
        self._crowded, self._wanted = found.crowded, found.crowded or not found.convincing
        return found.belief

    def _rivalled(self, bank: Bank) -> bool:
        return self._crowded or weight_elsewhere(bank) > _RIVALLED

    def _prove(self, belief: Belief, is_lidar: bool) -> None:
        previous, now = self._reviewed or belief.sample, belief.sample
        self._reviewed = now
        progress = min(now.path - previous.path, 0.5) * (1.0 if is_lidar else _SPARSE_PACE)
        if is_lidar and self._fit > _PERFECT_FIT:
            progress = max(progress, min(now.stamp - previous.stamp, 0.5) / (1 + self._failures / 2))
        self._proof = max(self._proof + progress * min((self._fit - 0.6) / 0.3, 1.0), 0.0)
        if self._rivalled(belief.bank) or belief.doubt > 0.3:
            self._proof = 0.0
        if self._proof > min(_PROBATION + _PER_FAILURE * self._failures, _LONGEST_PROBATION):
            self.trusted, self.was_lost, self._wanted, self._on_trial = True, False, False, False
            self._proof, self._failures, self._reviewed, self._job = 0.0, self._failures // 2, None, None
