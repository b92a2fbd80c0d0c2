"""A likelihood-ratio test: which calibration hypothesis best explains one stretch, and by how much.

Each function yields the seconds that each piece of its work should have taken.
"""

from collections.abc import Generator
from typing import NamedTuple

from kalman_localization.localizer.calibration.changes import Change
from kalman_localization.localizer.calibration.rerun import DECISIVE, Rerun, Score
from kalman_localization.localizer.relocalization.hypotheses import SPRT_THRESHOLD

# If the corrections over a stretch cost less than this, the readings agree with the odometry.
MAX_CORRECTION_COST = 1.5 * SPRT_THRESHOLD

# A change must raise the quality of the fit by this much, and the log-likelihood decisively.
_MIN_GAIN = 0.2
# The quality of a fit that is no chance. Fitted.
GOOD_QUALITY = 0.55
# The quality of a fit that leaves nothing to explain. Fitted.
_FLAWLESS = 0.92
# A change that is half a step off leaves at most this many times as much unexplained as is allowed.
_COARSELY = 1.5
# These take a step to 2 degrees, 2% or 12 ms, which is as well as one stretch can tell.
_HALVINGS = 3


class Case(NamedTuple):
    change: Change
    score: Score
    strength: float
    """From 1 on it is convincing."""


def best_change(
    rerun: Rerun, unchanged: Score, changes: list[Change], is_usable: bool, so_far: float
) -> Generator[float, None, Case]:
    """From the poses at hand; and after searches, before an accusation or if no pose is usable.

    Earlier stretches have made a case of the strength `so_far`.
    """
    case = yield from _best_case(rerun, unchanged, changes)
    is_poor = max(unchanged, case.score).quality < GOOD_QUALITY
    accuses = case.strength > 0 and case.strength + so_far >= 1
    needs_search = accuses or (is_poor and not is_usable)
    if rerun.is_held or not needs_search:
        return case
    # A change may only have made up for a wrong pose; and from a wrong pose, a turn is found amiss.
    for change in (Change(), *(each for each in changes if each.is_plain and is_poor)):
        yield from rerun.search(change)
    unchanged = yield from rerun.score(Change())
    if accuses and not case.change.turn:
        return case._replace(strength=_strength(case.change, case.score, unchanged))
    return (yield from _best_case(rerun, unchanged, changes))


def _best_case(rerun: Rerun, unchanged: Score, changes: list[Change]) -> Generator[float, None, Case]:
    """The best of the coarse changes, refined by halving its step."""
    scores = yield from _scores(rerun, changes, unchanged)
    best = max(scores, key=scores.__getitem__)
    quality, perfect, *_ = scores[best]
    if quality < _least_when_coarse(best) or (quality - unchanged.quality) * perfect < SPRT_THRESHOLD:
        return Case(best, scores[best], 0.0)
    for halvings in range(1, _HALVINGS + 1):
        scores |= yield from _scores(rerun, list(best.neighbours(1 / 2**halvings)), scores[best])
        finer = max(scores, key=scores.__getitem__)
        # Mistakes come in round numbers, as a rule.
        if (scores[finer].quality - scores[best].quality) * scores[best].perfect > 1:
            best = finer
    return Case(best, scores[best], _strength(best, scores[best], unchanged))


def _scores(rerun: Rerun, changes: list[Change], best: Score) -> Generator[float, None, dict[Change, Score]]:
    """Exact only for those that may beat the `best` so far and, once refined, be good enough."""
    scores = {}
    for change in changes:
        least = max(best.quality, _least_when_coarse(change))
        scores[change] = yield from rerun.score(change, least)
        best = max(best, scores[change])
    return scores


def _strength(change: Change, score: Score, unchanged: Score) -> float:
    """By the gain in fit, or by the corrections saved: scans that are late or a little turned still fit."""
    if score.quality < _least_quality(change) or not score.is_no_chance:
        return 0.0
    gain = score.quality - max(unchanged.quality, 0.0)
    explains_all = score.quality > _FLAWLESS and score.correction_cost < MAX_CORRECTION_COST
    relief = (unchanged.correction_cost - score.correction_cost) * explains_all
    return max(min(gain / _MIN_GAIN, gain * score.perfect / DECISIVE), relief / MAX_CORRECTION_COST)


def _least_quality(change: Change) -> float:
    """Odometry that jitters looks much like a delay, but a delay explains all of the misfit."""
    return _FLAWLESS if change.delay else GOOD_QUALITY


def _least_when_coarse(change: Change) -> float:
    return 1 - _COARSELY * (1 - _least_quality(change))
