"""One rule for every pose: it is trusted once it has ruled its rivals out, until it is ruled out."""

from enum import Enum, auto
from math import dist, inf, log, sqrt
from typing import NamedTuple

import numpy as np

from kalman_localization.geometry import Pose, wrap
from kalman_localization.localizer.ordering.odometry_track import Sample
from kalman_localization.localizer.relocalization.hypotheses import (
    LIKELY,
    RULED_OUT,
    SURE,
    TRACKED,
    WELL_DESCRIBED,
    Contest,
)
from kalman_localization.localizer.relocalization.keyframes import STRETCH, Trail, View
from kalman_localization.localizer.relocalization.registration import Fit, Places, fit_view
from kalman_localization.localizer.tracking.bank import SAME_PLACE
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.range_fit import GATE

NEARBY = 3.0
"""A robot that has gone astray, or whose pose was given amiss, is likely within this many metres."""

_PERIOD = 0.4
"""While the pose is in question, a parked robot's view is weighed this often (s)."""
_CALM, _SPOT_CHECK = 0.83, 4.0
"""While this share of each scan is on walls, a settled pose is weighed only after this path (m + rad)."""
_HEAD_START = SURE + log(3)
"""A given pose outweighs a twin or two, as in a symmetrical room, but not a row of like aisles."""
_EDGE = 0.6
"""The odds that a usable pose gains for each metre that it goes on fitting, as a wrong one seldom does."""
_FLAW = 0.5
"""While each scan follows from the last the robot has not jumped, so a misfit is likely the map's: it costs
the pose at most this much support for each metre or radian; a trusted pose, the more the less still fits."""
_JOLT, _SHAKEN = 0.2, 1.0
"""If this share of a scan is neither on the map nor in the scan before, the robot may have been carried; and
for this many seconds the pose is judged as a new one."""
_DISSENT = 0.3
"""With most sensors this near to being called faulty, the pose is in question; at twice that, wrong."""
_UNEVEN, _SECOND_OPINION = 0.1, 1.5 * SURE
"""The fit may be this much worse than usual for ever. Beyond that, this much likelihood starts a search."""
_LEAST_BEAMS, _LEAST_TRAVEL = 10, 1.2
"""A search needs this many beams. If this many metres have not given them, there are none to wait for."""


class Standing(Enum):
    GIVEN = auto()
    """Usable, but not confirmed: it came from the user or a file, or was trusted and now has a rival."""
    FOUND = auto()
    """By a search, and not confirmed yet."""
    TRUSTED = auto()
    LOST = auto()
    """Was usable, and has been ruled out."""

    @property
    def usable(self) -> bool:
        return self is Standing.TRUSTED or self is Standing.GIVEN


class Clues(NamedTuple):
    """What tracking made of a reading."""

    jolt: float
    """The share of a scan that neither the map nor the scan before explains."""
    dissent: float
    """From 0 to 1: how near most sensors are to being called faulty."""
    on_walls: float
    """The share of a scan that was taken for walls. A single range says too little to have one."""


class Query(NamedTuple):
    """What to search for."""

    sample: Sample
    view: View
    tracked: Pose | None


class Trust:
    def __init__(self, recover: bool) -> None:
        self.recover = recover
        """Whether a pose that was usable may be replaced without being asked."""
        self.trail = Trail()
        self.standing = Standing.FOUND
        self.contest: Contest | None = None
        """None until there is a pose."""
        self.lost_at = -inf
        """The stamp at which a usable pose was last ruled out."""
        self.was_given = False
        """Whether the pose goes back to one that was given, and not to a search."""
        self._is_stale = self._is_view_owed = self._is_first_find = False
        self._viewed = self._opened = Sample(-inf)
        """The moments of the latest view, and from which on views are surely of this place."""
        self._shaken_at = -inf
        self._searched = self._settled = self._was_trusted = False
        self._news = self._tried = 0
        """The new beams since the last search, and how many there were when one was last considered."""
        self._excess = 0.0
        """The likelihood by which the fit has been worse than usual."""
        self._heading_slack = self._probation = 0.0
        """How far (rad) the given heading may be off; and the travel (m) before which nothing is trusted."""

    @property
    def in_question(self) -> bool:
        return self.standing is not Standing.TRUSTED or not self._settled

    @property
    def fits(self) -> bool:
        """Whether the pose is usable, and the ranges speak for it more than against it."""
        return self.standing.usable and self.contest is not None and self.contest.support[0] >= 0

    @property
    def spread(self) -> np.ndarray | None:
        """Of a pose that is not usable: the covariance that its rivals add."""
        return self.contest.spread if self.contest and not self.standing.usable else None

    def give(self, sample: Sample, pose: Pose, covariance: np.ndarray, is_stale: bool) -> None:
        """A pose from before a restart has no head start: the robot may have been moved to a look-alike."""
        self.contest = Contest(sample, Places.at(pose, covariance), 0.0 if is_stale else -_HEAD_START, 0.0)
        self._is_stale = is_stale
        self._heading_slack = SAME_PLACE[1] + GATE * sqrt(covariance[2, 2])
        self.standing, self.lost_at, self._was_trusted = Standing.GIVEN, -inf, False
        self.was_given = True
        self._start_afresh(sample)

    def withdraw(self, sample: Sample) -> None:
        """The pose counts for no more than any other place."""
        if self.contest:
            self.contest = Contest(self.contest.sample, self.contest.places.take(slice(1)), 0.0, 0.0)
        self.standing, self.lost_at, self._was_trusted = Standing.FOUND, -inf, False
        self.was_given = self._is_stale = False
        self._start_afresh(sample)

    def shake(self, sample: Sample) -> None:
        """The robot may have been carried: what spoke for the pose no longer does."""
        if contest := self.contest:
            contest.unlisted, contest.support[0] = max(contest.unlisted, -SURE), min(contest.support[0], 0.0)
            self._start_afresh(sample)

    def doubt(self, sample: Sample) -> None:
        """What confirmed the pose does not count any more: it must earn its trust again."""
        self.shake(sample)
        if self.standing is Standing.TRUSTED:
            self.standing = Standing.GIVEN

    def vouch(self) -> None:
        """A named wall has no look-alike, so a pose that fits it has no rival."""
        if self.contest and self.standing is not Standing.LOST:
            self.standing, self._settled, self._was_trusted = Standing.TRUSTED, True, True

    def review(self, walls: WallIndex, sample: Sample, pose: Pose | None, clues: Clues) -> None:
        """After a reading has been added to the trail. Tracking has the robot at `pose`."""
        self._shaken_at = min(self._shaken_at, sample.stamp)
        alarming = clues.jolt > _JOLT or (clues.dissent > _DISSENT and self._settled)
        if alarming and self.contest and (self._settled or sample.stamp > self._shaken_at + 2 * _SHAKEN):
            self.shake(sample)
            self._shaken_at, self._is_view_owed = sample.stamp, True
            return  # One bad stamp does as much to one scan, so it is the next that counts.
        if self._is_view_owed or self._is_view_due(sample, clues.on_walls):
            self._take_view(walls, sample, pose, clues.dissent)

    def _take_view(self, walls: WallIndex, sample: Sample, pose: Pose | None, dissent: float) -> None:
        after_jolt, self._is_view_owed = self._is_view_owed, False
        unbroken = self.trail.has_scan and sample.stamp > self._shaken_at + _SHAKEN
        self._viewed, view, contest = sample, self.trail.view(sample), self.contest
        news = int(view.new.sum()) if view else 0
        self._news += news
        if contest is None or pose is None:
            return
        if view and news:
            usual = contest.shortfall
            fit = self._weigh(contest, walls, pose, view, unbroken and self.standing is not Standing.FOUND)
            if after_jolt:
                self._excuse_jolt(contest, fit)
            elif not self.in_question:
                self._compare_with_usual(contest, fit, usual)
        elif view and self._fits_again(contest, walls, pose, view):
            self.contest = contest = Contest(sample, Places.at(pose, TRACKED), 0.0, 0.0)
            self._start_afresh(sample)
        if dissent > 2 * _DISSENT:
            contest.support[0] = min(contest.support[0], -SURE)
        self._decide(contest)
        if self.standing is Standing.LOST and self._is_stale and not self._was_trusted:
            self.contest = None  # The robot has been moved, and its old place says nothing of the new one.
            self.withdraw(sample)

    def query(self) -> Query | None:
        """What to search the map for, if a search is due: each is for a view that is mostly new."""
        if not (self.in_question and self._may_search) or self._news <= max(self._tried, _LEAST_BEAMS - 1):
            return None
        self._tried = self._news
        if self._searched and self.standing.usable and self.contest and self.contest.is_complete:
            return None
        view = self.trail.recent(self._viewed, self._opened.path)
        if view is None or not _LEAST_BEAMS <= len(view.ends) <= self._news:
            return None
        self._news = self._tried = 0
        contest = self.contest
        tracked = contest.places.predicted(contest.sample.step_to(self._viewed)).pose(0) if contest else None
        return Query(self._viewed, view, tracked)

    def enter(self, query: Query, places: Places, fit: Fit) -> None:
        """Take in a search's result. The first place is the tracked pose's; or if there is none, the best."""
        if self.contest is None:
            self.contest = Contest(query.sample, places.take(slice(1)), 0.0, -SURE)
            self.contest.support += self.contest.support_in(fit)[0]
            self._is_first_find = True
        self.contest.favoured = self.standing.usable
        far = np.hypot(*(places.poses - places.poses[0])[:, :2].T) > NEARBY
        self.contest.enter(query.sample, places, fit, -LIKELY * far * (self._was_trusted or self.was_given))
        self._searched = True
        self._decide(self.contest)

    def overturn(self) -> bool:
        """Whether a place has beaten the tracked pose, or is the first. If so, it now has the pose's row."""
        contest, is_first, self._is_first_find = self.contest, self._is_first_find, False
        if contest is None or len(contest.odds) == 1 or not (row := contest.leader):
            return is_first
        if self.standing is Standing.FOUND:
            beaten = contest.odds[row] > 1  # Or two like places would take turns.
        else:
            # It must be as sure as a trusted pose, and the surer the better the tracked one has fitted.
            margin = contest.odds[row] - max(contest.support[0], 0.0)
            beaten = self.recover and min(contest.lead(row), contest.support[row], margin) > SURE
        if beaten:
            if self._may_be_turned(contest.places.pose(0), contest.places.pose(row)):
                self._probation = contest.sample.travelled + _LEAST_TRAVEL
            self.lost_at = contest.sample.stamp if self.standing.usable else self.lost_at
            self.standing, self.was_given, self._was_trusted = Standing.FOUND, False, False
            contest.promote(row)
        return bool(beaten) or is_first

    @property
    def _may_search(self) -> bool:
        return self.recover or self.standing in (Standing.GIVEN, Standing.FOUND)

    def _may_be_turned(self, tracked: Pose, found: Pose) -> bool:
        """A given pose that is wrong in its heading alone may be right, and the sensor turned."""
        is_same_spot = dist(tracked[:2], found[:2]) < SAME_PLACE[0]
        is_turned = abs(wrap(found[2] - tracked[2])) > self._heading_slack
        return self.was_given and not self._was_trusted and is_same_spot and is_turned

    def _fits_again(self, contest: Contest, walls: WallIndex, pose: Pose, view: View) -> bool:
        """Whether a robot that has stood still since it was lost now fits what it has seen all along."""
        is_parked = self._viewed.path < self._opened.path + STRETCH
        if self.standing is not Standing.LOST or not is_parked or contest.support[0] > SURE:
            return False
        return bool(fit_view(walls, np.array([pose]), view.all_new()).support[0] > SURE)

    def _is_view_due(self, sample: Sample, on_walls: float) -> bool:
        moved, waited = sample.path - self._viewed.path, sample.stamp - self._viewed.stamp
        if self.in_question:
            return moved >= STRETCH or waited >= _PERIOD
        if on_walls > _CALM and not self._excess:
            return moved >= _SPOT_CHECK
        return moved >= STRETCH * (1 + self.trail.has_scan)

    def _weigh(self, contest: Contest, walls: WallIndex, pose: Pose, view: View, unbroken: bool) -> Fit:
        contest.favoured = self.standing.usable
        usual, step = contest.shortfall, contest.sample.step_to(self._viewed)
        edge = _EDGE * min(step.travelled, 2 * STRETCH) * self.standing.usable
        fitting = max(1 - usual, _UNEVEN) if self.standing is Standing.TRUSTED else 1.0
        least = -_FLAW * (step.travelled + step.turned) / fitting if unbroken else -inf
        return contest.weigh(walls, self._viewed, pose, view, edge, least)

    def _excuse_jolt(self, contest: Contest, fit: Fit) -> None:
        """A trusted pose that fits again at once was not carried, and needs no search."""
        is_unchallenged = self.standing is Standing.TRUSTED and len(contest.odds) == 1
        if is_unchallenged and fit.support[0] > SURE and fit.shortfalls[0] < WELL_DESCRIBED:
            self._searched, contest.unlisted = True, RULED_OUT

    def _compare_with_usual(self, contest: Contest, fit: Fit, usual: float) -> None:
        """A trusted pose that goes on fitting worse than it used to calls for a second opinion."""
        self._excess = max(self._excess + (float(fit.shortfalls[0]) - usual - _UNEVEN) * fit.perfect, 0.0)
        if not self._excess:
            self._opened = contest.sample
        if self._excess > _SECOND_OPINION or contest.support[0] < SURE:
            contest.unlisted, self._searched, self._settled, self._excess = -2 * SURE, False, False, 0.0

    def _decide(self, contest: Contest) -> None:
        support, rivalry = contest.support[0], contest.rivalry
        outdone = rivalry > SURE + max(support, 0.0) and contest.support[contest.leader] > 0
        if self._has_earned_it(contest):
            self.standing, self._was_trusted = Standing.TRUSTED, True
            if support > 2 * SURE and not self._settled:
                self._settled = True
                contest.dismiss()
        elif self.standing.usable and (support <= -SURE or outdone):
            self.standing, self.lost_at = Standing.LOST, self._viewed.stamp
            contest.unlisted, self._searched, self._settled = max(contest.unlisted, -SURE), False, False
        elif self.standing is Standing.TRUSTED and rivalry > 0:
            self.standing = Standing.GIVEN

    def _has_earned_it(self, contest: Contest) -> bool:
        support = contest.support[0]
        if self.standing is Standing.FOUND and self._viewed.travelled < self._probation:
            return False
        if self._searched:
            luck = {Standing.FOUND: contest.luck, Standing.LOST: contest.luck / 2}.get(self.standing, 0.0)
            return support > SURE and contest.lead(0) > SURE + luck
        if not self._may_search:
            return support > SURE and contest.rivalry < -SURE
        # Sensors that keep to one spot, such as a sonar on the wall ahead, can never name a rival.
        futile = self._viewed.travelled > self._opened.travelled + _LEAST_TRAVEL and self._news < _LEAST_BEAMS
        return futile and self.standing is Standing.GIVEN and support > -1 and contest.shortfall < 2 * _UNEVEN

    def _start_afresh(self, sample: Sample) -> None:
        self._opened, self._shaken_at, self._searched, self._settled = sample, inf, False, False
        self._news = self._tried = 0
        self._excess = 0.0
        self.trail.forget()
