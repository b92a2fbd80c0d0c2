"""Multi-hypothesis localization: the places where the robot may be, and the odds of each.

Every weight is a log-odds against the null hypothesis, which is that the robot is at no place on this map.
A pose is accepted by a sequential probability ratio test (SPRT) against all the others together.

A pose that is or was in use is the incumbent, and the places that a search finds are its challengers.
"""

from math import hypot, inf, log, sqrt

import numpy as np

from kalman_localization.geometry import Pose, compose
from kalman_localization.localizer.ordering.odometry_track import Sample
from kalman_localization.localizer.relocalization.keyframes import KEYFRAME_PATH, Keyframe
from kalman_localization.localizer.relocalization.registration import KeyframeFit, PoseSet, fit_keyframe
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.motion import Step, pose_variances

# A question is settled at odds of 100 to 1.
SPRT_THRESHOLD = log(100)
# The log-odds of the incumbent against any one other place, before the readings have spoken. It outweighs a
# twin or two, as in a symmetrical room, but not a row of identical aisles.
HEAD_START = log(400)
# A hypothesis is dropped at these log-odds against the best.
PRUNED = -3 * SPRT_THRESHOLD

_MAX_HYPOTHESES = 40
# The prior log-odds that the robot is on the map at all.
_ON_THE_MAP = 2.5
# The log-probability that one search overlooks a place that fits as well as the best.
_OVERLOOKED = PRUNED / 2
# How far off the tracker's pose may be (m, m, rad).
_TRACKED_COVARIANCE = np.diag(pose_variances(0.06, 0.04))
# The log-odds against motion that the tracker has seen and the odometry has not.
_SLIP_COST = 2.0
# Evidence against the null hypothesis is tempered by at least this exponent. Fitted.
_NULL_TEMPERING = 0.4
# Evidence is taken at face value where the best hypothesis has this misfit, and is tempered beyond. Fitted.
_NOMINAL_MISFIT = 0.075
# Each hypothesis's misfit is averaged over this much log-likelihood, which is a few whole scans.
_MISFIT_MEMORY = 100.0
# Up to this misfit, the map describes a place well. Fitted.
_GOOD_MISFIT = 0.18
# The map's errors can favour one challenger over another by this share of the misfit beyond that. Fitted.
_MAP_BIAS = 0.8
# They can favour a challenger over the incumbent by this multiple of the squared misfit. Fitted.
_INCUMBENT_BIAS = 1.8


class Hypotheses:
    """The rows are in order, the likeliest first. There may be none."""

    def __init__(self, sample: Sample, pose: Pose | None, covariance: np.ndarray, head_start: float) -> None:
        self.sample, self.places = sample, PoseSet.at([pose] if pose else [], covariance)
        self.log_odds, self._misfits = np.zeros((2, len(self.places.poses)))
        self.incumbent = pose if head_start else None
        self.unlisted = -head_start
        """The log-odds, against the best hypothesis, of a place that no search has listed."""
        self._seen = 0.0

    @property
    def best(self) -> float:
        return float(self.log_odds.max(initial=-inf))

    @property
    def probabilities(self) -> np.ndarray:
        """The probability of each listed place, given that the robot is at one of them."""
        return np.exp(self.log_odds - np.logaddexp.reduce(self.log_odds))

    @property
    def misfit(self) -> float:
        """How far the best hypothesis has lately been from a perfect fit, from 0 to 1."""
        return float(self._misfits[:1].sum())

    @property
    def ambiguity(self) -> float:
        """The log-odds of all other listed places together, against the best."""
        return float(np.logaddexp.reduce(self.log_odds[1:] - self.log_odds[:1], initial=-inf))

    @property
    def is_decided(self) -> bool:
        """Whether the best hypothesis has beaten the others, the unlisted places and the null hypothesis.

        A challenger needs a further margin, which is the lead that a rough map may have given it by luck.
        """
        margin = (
            0.0 if self._is_incumbent()[:1].any() else min(sqrt(self.misfit * self._seen), SPRT_THRESHOLD)
        )
        return max(self.ambiguity + margin, self.unlisted, -self.best - _ON_THE_MAP) < -SPRT_THRESHOLD

    def log_odds_at(self, pose: Pose) -> float:
        """The log-odds of the hypothesis at that place, if there is one."""
        return float(self.log_odds[self.places.are_at(pose)].max(initial=-inf))

    def spread_about(self, pose: Pose, sample: Sample) -> np.ndarray:
        """The covariance of the listed places about a pose at that moment."""
        offsets = self.places.offsets(compose(pose, sample.step_to(self.sample)[:3]))
        return (offsets.T * self.probabilities).dot(offsets)

    def predict(self, sample: Sample, slip: Pose, tracked: Pose | None) -> None:
        """Move on to `sample`, where the tracker has the robot at `tracked`, after a `slip` of the wheels."""
        is_incumbent, has_slipped = self._is_incumbent(), hypot(*slip) > KEYFRAME_PATH / 2
        self.places, self.sample = self.places.predicted(self.sample.step_to(sample)), sample
        if has_slipped:  # The slip is open to every place, so that twins stay twins.
            slipped = self.places.predicted(Step(*slip, KEYFRAME_PATH, 0.0))
            self._join(slipped, self.log_odds - _SLIP_COST, self._misfits)
        if self.incumbent and tracked:  # The tracker is the better filter, so the incumbent follows it.
            self.incumbent, rows = tracked, np.flatnonzero(is_incumbent) + has_slipped * len(is_incumbent)
            self.places.poses[rows], self.places.covariances[rows] = tracked, _TRACKED_COVARIANCE

    def update(self, walls: WallIndex, keyframe: Keyframe) -> None:
        """Score each hypothesis by its marginal likelihood: the fit after registration, less d' P^-1 d / 2
        for the correction d. Otherwise a wrong place would fit for as long as it could be pushed about.
        """
        if len(self.log_odds) and keyframe.is_new.any():
            self.places, costs = self.places.registered(walls, keyframe)
            fit = fit_keyframe(walls, self.places.poses, keyframe)
            self._seen += fit.perfect
            self._misfits += (fit.misfits - self._misfits) * fit.perfect / min(self._seen, _MISFIT_MEMORY)
            misfit = np.maximum(fit.misfits, self._misfits).min()
            self.log_odds = self.log_odds + _gains(
                fit, misfit, self.log_odds, np.minimum(costs, SPRT_THRESHOLD)
            )
            self._allow_for_map_error(misfit, fit.perfect)
        self._prune()

    def enter(self, sample: Sample, found: PoseSet, fit: KeyframeFit, has_best: bool) -> None:
        """Take in the places that a search found for the submap at `sample`. If it `has_best`, the first of
        them is the best hypothesis.

        A place inherits the odds of the null hypothesis or of an unlisted place, whichever are better. Only
        the likelier of two hypotheses at one place is kept, so a submap that is searched twice counts once.
        """
        misfit = fit.misfits.min()
        gains, (bias, handicap) = _gains(fit, misfit), self._map_error(misfit, fit.perfect)
        gains = np.minimum(gains + bias, gains.max())
        # The worse the best hypothesis fits, the likelier it is that the right place has been overlooked.
        self.unlisted = max(self.unlisted, min(-self.best - HEAD_START, 0.0) if self.best < 0 else -inf)
        from_null = -HEAD_START - max(gains.max() + PRUNED, 0.0)  # It is capped as the listed places are.
        prior = max(from_null, self.best - gains[0] + self.unlisted if has_best else -inf)
        self._join(found.predicted(sample.step_to(self.sample)), prior + gains - handicap, fit.misfits)
        self._prune()
        # The search's own list is cut off too, at places that are about as good as its middle one.
        self.unlisted = max(self.unlisted + max(float(np.median(gains) - gains.max()), _OVERLOOKED), PRUNED)

    def add_place(self, places: PoseSet, gains: np.ndarray) -> None:
        """List the places of a fix. `gains` are their log-likelihood ratios to the best, by the ranges."""
        log_odds = max(self.best, 0.0) - 2 * HEAD_START + np.minimum(gains, 0.0)
        self._join(places, log_odds, np.zeros(len(gains)))

    def favour(self, is_favoured: np.ndarray, gain: float) -> None:
        """Weigh in a fix that agrees with these rows."""
        self.log_odds = self.log_odds + gain * is_favoured
        if is_favoured[self.log_odds.argmax()]:
            self.unlisted = max(self.unlisted - gain, PRUNED)
        self._prune()

    def _map_error(self, misfit: float, perfect: float) -> tuple[float, float]:
        """The lead that the map's errors could give a challenger over another, and over the incumbent."""
        bias = _MAP_BIAS * _tempering(misfit) * max(misfit - _GOOD_MISFIT, 0.0)
        return bias * perfect, _INCUMBENT_BIAS * misfit**2 * perfect * bool(self.incumbent)

    def _allow_for_map_error(self, misfit: float, perfect: float) -> None:
        """A map's errors are alike over whole rooms, so they can favour one place again and again.

        As in a CUSUM test, a lead that they could explain is subtracted at every keyframe and cannot add up.
        """
        is_incumbent, (bias, handicap) = self._is_incumbent(), self._map_error(misfit, perfect)
        best_challenger = self.log_odds[~is_incumbent].max(initial=-inf)
        if best_challenger == self.best:
            self.unlisted = min(self.unlisted + bias, 0.0)
        challengers = np.minimum(self.log_odds + bias, best_challenger) - handicap
        self.log_odds = np.where(is_incumbent, self.log_odds, challengers)

    def _is_incumbent(self) -> np.ndarray:
        return self.places.are_at(self.incumbent) if self.incumbent else np.zeros(len(self.log_odds), bool)

    def _join(self, places: PoseSet, log_odds: np.ndarray, misfits: np.ndarray) -> None:
        self.places = self.places.joined(places)
        self.log_odds, self._misfits = np.r_[self.log_odds, log_odds], np.r_[self._misfits, misfits]

    def _prune(self) -> None:
        """Put the rows in order, and keep the likeliest one of each place."""
        order = np.argsort(-self.log_odds, kind='stable')
        is_possible = self.log_odds[order] > max(self.best, 0.0) + PRUNED
        order = order[self.places.take(order).distinct() & is_possible]
        order = order[(np.arange(len(order)) < _MAX_HYPOTHESES) | self._is_incumbent()[order]]
        self.places, self._misfits = self.places.take(order), self._misfits[order]
        # Old evidence must not outweigh for long what the robot sees now.
        self.log_odds = self.log_odds[order] - max(self.best + PRUNED, 0.0)


def _tempering(misfit: float) -> float:
    """Where even the best place has a large misfit, much of any difference between places is the map's."""
    return 2 * _NOMINAL_MISFIT / (_NOMINAL_MISFIT + misfit)


def _gains(
    fit: KeyframeFit, misfit: float, log_odds: np.ndarray | float = 0.0, costs: np.ndarray | float = 0.0
) -> np.ndarray:
    """Each place's log-likelihood ratio to the leader, plus the leader's to the null hypothesis."""
    exponent = _tempering(misfit)
    scores = exponent * fit.log_likelihoods - costs
    leader = (log_odds + scores).argmax()
    against_null = _NULL_TEMPERING * max(exponent, 1.0) * (fit.log_likelihoods[leader] - fit.chance)
    return scores - scores[leader] + against_null
