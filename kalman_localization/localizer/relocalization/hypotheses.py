"""The tracked pose against its rivals. Everything is in one unit: log-odds, gained on new ground."""

from math import inf, log, sqrt

import numpy as np

from kalman_localization.geometry import Pose
from kalman_localization.localizer.ordering.odometry_track import Sample
from kalman_localization.localizer.relocalization.keyframes import View
from kalman_localization.localizer.relocalization.registration import Fit, Places, fit_view
from kalman_localization.localizer.tracking.bank import same_place
from kalman_localization.maps.index import WallIndex

SURE = log(100)
"""The odds at which a question is settled."""
LIKELY = log(20)
RULED_OUT = -3 * SURE
"""A place is forgotten below these odds against the leader."""
WELL_DESCRIBED = 0.17
"""The shortfall of a place that the map describes well. At twice that, it may as well be another place."""

_SUPPORT_LIMITS = (-1.5 * SURE, 4 * SURE)
"""Old evidence must not outweigh for long what the robot sees now."""
_MOST_RIVALS = 40
_MISSED, _NEVER_FOUND = -1.5 * SURE, -2.5 * SURE
"""The log-chances that one search overlooks a place that fits as well as the leader, and that all do."""
_FACE_VALUE, _FLAWLESS = 0.15, 0.08
"""Evidence is weighed by the first over the second plus the shortfall: double at best, a third at 0.4."""
_USUAL_OVER = 100.0
"""The usual shortfall is averaged over this much likelihood, which is a few whole scans."""
TRACKED = np.diag([0.06, 0.06, 0.04]) ** 2
"""The tracked pose may settle into a view by as much as a rival may."""
_MOST_LUCK = 1.3 * SURE
_TWINS = 3
"""Among more look-alikes than this, a wrong pose too may go on fitting, so doing so proves nothing."""


class Contest:
    """Row 0 is the tracked pose, and all odds are against it."""

    def __init__(self, sample: Sample, places: Places, unlisted: float, support: float) -> None:
        self.sample, self.places = sample, places
        self.odds = np.zeros(1)
        self.support = np.array([support])
        """For each place, the log-odds that it is right, and does not fit by chance."""
        self.unlisted = unlisted
        """The odds of any one place that no search has listed."""
        self.shortfalls = np.zeros(1)
        """How far each place has lately been from a perfect fit."""
        self.favoured = False
        """The tracked pose is in use, and yields only to a place that the map describes well."""
        self._averaged = self._unexplained = 0.0

    @property
    def leader(self) -> int:
        return int(self.odds.argmax())

    @property
    def shortfall(self) -> float:
        return float(self.shortfalls[self.leader])

    @property
    def credible_odds(self) -> np.ndarray:
        """A place that likely fits by chance counts for less."""
        return self.odds + np.minimum(self.support + LIKELY, 0.0)

    @property
    def rivalry(self) -> float:
        """The odds of all listed rivals together."""
        return _total(self.credible_odds[1:]) if len(self.odds) > 1 else -inf

    @property
    def is_complete(self) -> bool:
        """Whether the searches so far have listed all that searches can."""
        return self.unlisted <= _NEVER_FOUND

    @property
    def luck(self) -> float:
        """The lead that the map's flaws may by now have given to one of two places that are alike."""
        return min(sqrt(self._unexplained), _MOST_LUCK)

    @property
    def weights(self) -> np.ndarray:
        """The probability of each listed place."""
        odds = self.credible_odds
        return np.exp(odds - _total(odds))

    @property
    def spread(self) -> np.ndarray:
        """The covariance of all listed places about the tracked one."""
        offsets = self.places.offsets(self.places.poses[:1])
        return (offsets.T * self.weights).dot(offsets)

    def lead(self, row: int) -> float:
        """The odds of that place against all others, listed or not."""
        others = self.credible_odds
        others[row] = self.unlisted + self.odds.max()
        return float(self.odds[row]) - _total(others)

    def weigh(
        self, walls: WallIndex, sample: Sample, pose: Pose, view: View, edge: float, least: float
    ) -> Fit:
        """Take in a view from `sample`, where tracking has the robot at `pose`.

        That pose gains the `edge` on all others, and at `least` so much support.
        """
        if not self.favoured and len(self.odds) > 1:
            # Should tracking have gone astray, the place that it set out from lives on as a rival.
            self._keep(np.append(np.arange(len(self.odds)), 0))
        places, fit, strain = self._followed(walls, sample, Places.at(pose, TRACKED), view)
        self._averaged = min(self._averaged + fit.perfect, _USUAL_OVER)
        self.shortfalls = self.shortfalls + (fit.shortfalls - self.shortfalls) * fit.perfect / self._averaged
        self._unexplained += fit.shortfalls[self.leader] * fit.perfect * (len(self.odds) > 1)

        rivals = np.exp(self.odds[1:] - self.odds[1:].max(initial=-inf))
        edge *= min(max(_TWINS + 1 - float(rivals.sum()), 0.0), 1.0)
        gains = self._gains(fit, np.maximum(self.shortfalls, fit.shortfalls), strain[0] - strain) - edge
        support = self.support_in(fit)
        gains[0], support[0] = 0.0, max(support[0], least)
        self.sample, self.places, self.unlisted = sample, places, max(self.unlisted - edge, RULED_OUT)
        self.odds, self.support = self.odds + gains, (self.support + support).clip(*_SUPPORT_LIMITS)
        # Any place on the floor gains on a pose that has left it. Unless it also fits, that must not add up
        # to a lead which shuts out the places of the next search.
        self.odds[1:] -= max(self.odds.max() - self.support[self.leader] + RULED_OUT, 0.0)
        # A tracked pose that has found its way to the leader's place takes over what spoke for that.
        if (row := self.leader) and self.support[0] > -SURE and same_place(places.pose(0), places.pose(row)):
            self.promote(row)
        self._prune()
        return fit

    def enter(self, sample: Sample, places: Places, fit: Fit, priors: np.ndarray) -> None:
        """Take in the places that a search found for a view from `sample`. The first is tracked."""
        gains, support = self._gains(fit, fit.shortfalls) + priors, self.support_in(fit)
        # The less the leader is to be believed, the likelier it is that earlier searches missed the place.
        missed = self.unlisted if self.favoured else min(self.unlisted - min(self.support[self.leader], 0), 0)
        hopeless = self.favoured & (fit.shortfalls > 2 * WELL_DESCRIBED)
        known = len(self.odds)
        self.places = self.places.joined(places.predicted(sample.step_to(self.sample)))
        self.odds = np.r_[self.odds, np.where(hopeless, -inf, missed + gains)]
        # They were picked for fitting that view, so it is weak proof of them.
        self.support = np.r_[self.support, support - SURE]
        self.shortfalls = np.r_[self.shortfalls, fit.shortfalls]
        # Of two at one place, one that is known stays; and of two new ones, the better.
        self._keep(np.r_[np.arange(known), known + np.argsort(-self.odds[known:], kind='stable')])
        self._keep_distinct()
        # The search's own list is cut off too, at places about as good as its middle one.
        self.unlisted = max(self.unlisted + max(float(np.median(gains) - gains.max()), _MISSED), _NEVER_FOUND)
        self._prune()

    def support_in(self, fit: Fit) -> np.ndarray:
        """A flawless fit seldom comes by chance."""
        return fit.support * np.maximum(_face_value(np.maximum(fit.shortfalls, self.shortfall)), 1.0)

    def promote(self, row: int) -> None:
        """That rival becomes the tracked pose, and the tracked pose a rival."""
        order = np.arange(len(self.odds))
        order[[0, row]] = row, 0
        self.odds = self.odds - self.odds[row]
        self._keep(order)

    def dismiss(self) -> None:
        """The question is settled, and nothing but new trouble will open it again."""
        self._keep(np.arange(1))
        self.unlisted, self._unexplained = RULED_OUT, 0.0

    def _followed(
        self, walls: WallIndex, sample: Sample, tracked: Places, view: View
    ) -> tuple[Places, Fit, np.ndarray]:
        """Each place moved on into the view, its fit there, and the log-odds that this move cost.

        A wrong place fits for as long as it may be pushed about, so the tracked pose too is followed as a
        rival is. Where that fails, tracking's own result stands in, at a price.
        """
        if len(self.odds) == 1:
            return tracked, fit_view(walls, tracked.poses, view), np.zeros(1)
        priors = self.places.predicted(self.sample.step_to(sample))
        parted = not same_place(tracked.pose(0), priors.pose(0))
        places, fit, strain = tracked.joined(priors).settled(walls, view, SURE)
        strain[0] += 1 + parted
        scores = fit.likelihood - strain
        rows = np.arange(1, len(strain))
        rows[0] = not parted and scores[1] > scores[0]
        return places.take(rows), fit.take(rows), strain[rows]

    def _gains(self, fit: Fit, shortfalls: np.ndarray, ease: np.ndarray | float = 0.0) -> np.ndarray:
        """Where even the best place fits poorly, much of any difference between places is the map's error.

        `ease` is how much less each place was strained than the tracked one.
        """
        best = np.maximum(fit.shortfalls.min(), self.shortfall)
        gains = (fit.likelihood - fit.likelihood[0]) * _face_value(best) + ease
        if self.favoured:
            gains *= np.where(gains > 0, (2 - shortfalls / WELL_DESCRIBED).clip(0.0, 1.0), 1.0)
        return gains

    def _prune(self) -> None:
        if len(self.odds) == 1:
            return
        self._keep(np.append(0, 1 + np.argsort(-self.odds[1:], kind='stable')))
        self._keep_distinct()
        kept = self.odds > self.odds.max() + RULED_OUT
        kept[0], kept[1 + _MOST_RIVALS :] = True, False
        self._keep(kept)

    def _keep_distinct(self) -> None:
        """A tracked pose that is ruled out may be stuck just beside the truth, so it hides no rival."""
        first = int(self.support[0] <= -SURE)
        self._keep(np.r_[np.ones(first, bool), self.places.take(slice(first, None)).distinct()])

    def _keep(self, rows: np.ndarray) -> None:
        self.places, self.odds, self.support = self.places.take(rows), self.odds[rows], self.support[rows]
        self.shortfalls = self.shortfalls[rows]


def _face_value(shortfalls: np.ndarray) -> np.ndarray:
    return _FACE_VALUE / (_FLAWLESS + shortfalls)


def _total(odds: np.ndarray) -> float:
    return float(np.logaddexp.reduce(odds))
