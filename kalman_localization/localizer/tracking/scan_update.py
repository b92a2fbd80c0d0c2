"""The correction for one scan: match it from each hypothesis, and from a slip if the last scan shows one."""

from math import exp, log
from typing import NamedTuple

import numpy as np

from kalman_localization.localizer.tracking.bank import Bank, Hypothesis, reduce
from kalman_localization.localizer.tracking.belief import Belief
from kalman_localization.localizer.tracking.scan_fit import USUAL_SURPRISE, ScanFit, fit_scan
from kalman_localization.localizer.tracking.sensors import LEAST_MOTION, SensorState, is_seconded
from kalman_localization.localizer.tracking.slips import fit_after_slip
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.range_fit import GATE, NEVER, RangeNoise
from kalman_localization.models.scan_match import Beams
from kalman_localization.models.scan_overlap import COARSE, overlap

_ONE_WITNESS = 5.0
"""The log-odds by which one scan can favour a hypothesis while other sensors have yet to speak."""
_ASKEW = 0.1
"""The odds that one of several lidars is at fault, when it moves the pose by more than is usual."""
_SETTLED = 3 * log(1.2)
"""A scan that narrows each sigma by less than a fifth adds nothing to the one before it."""
_REPEAT = 0.15
"""The power of a scan from where the last one was taken: only its noise is new."""
_CLUTTERED = 0.25
"""With less than this share of a scan on clutter, the walls outvote it."""
_GATHERED = 0.1
"""The share by which more beams must end on walls than just beside them, or the match is chance."""


class ScanOutcome(NamedTuple):
    bank: Bank
    """The belief's own, if the scan had nothing new to say."""
    best: ScanFit
    reported: ScanFit
    """The likeliest fit, and the one from where the odometry says."""
    is_new: bool


def correct_scan(
    belief: Belief,
    sensor: SensorState,
    beams: Beams,
    walls: WallIndex,
    noise: RangeNoise,
    others: list[SensorState],
) -> ScanOutcome:
    """Correct a belief that has been predicted to the scan's stamp."""
    beams, has_moved = _without_known_clutter(belief, sensor, beams), _has_moved(belief, sensor)
    power = 1.0 if has_moved or sensor.disputed or not sensor.noise.readings else _REPEAT
    fits = [fit_scan(walls, beams, hypothesis, noise, power=power) for hypothesis in belief.bank]
    reported = fits[0]
    if is_seconded(others) and (slipped := fit_after_slip(belief, sensor, beams, walls, noise, reported)):
        fits.append(slipped)

    weights = _posterior_weights(fits, alone=not others)
    best = fits[weights.index(max(weights))]
    is_new = has_moved or best.is_surprising or best.match.narrowing > _SETTLED
    is_credible = _gathers_on_walls(best, noise.sigma) and (is_seconded(others) or not best.is_surprising)
    if len(fits) == 1 and not (is_new and is_credible):
        return ScanOutcome(belief.bank, best, reported, is_new)

    corrected = [
        Hypothesis(weight, fit.prior.state.correct_scan(fit.match), fit.prior.slipped_at)
        for weight, fit in zip(weights, fits, strict=True)
    ]
    # The first lidar to speak could take up all the prior's freedom, so the others get to choose.
    if best.match.surprise > USUAL_SURPRISE and any(other.is_lidar for other in others):
        corrected.append(belief.bank[0]._replace(weight=_ASKEW * max(weights)))
    return ScanOutcome(reduce(corrected), best, reported, is_new)


def clutter_in(beams: Beams, fit: ScanFit, walls: WallIndex) -> Beams | None:
    """The beams that ended on mapped floor, short of any wall; if they are enough to drag the next match."""
    if fit.share > 1 - _CLUTTERED:
        return None
    short = ~fit.accepted & (fit.match.misses < 0) & walls.may_be_free(fit.match.beams.ends)
    return Beams(beams.origin, beams.ends[short]) if short.mean() > _CLUTTERED else None


def _without_known_clutter(belief: Belief, sensor: SensorState, beams: Beams) -> Beams:
    """What was clutter in the last scan still is, though a vague pose could now put it on a wall."""
    if sensor.clutter is None:
        return beams
    motion = sensor.heard.step_to(belief.sample)[:3]
    return beams._replace(weights=1 - overlap(sensor.clutter, beams, [motion], unseen=0.0, slack=COARSE)[0])


def _posterior_weights(fits: list[ScanFit], alone: bool) -> list[float]:
    """Bayes' rule. One sensor among several may itself be at fault, so its word is not final."""
    best = max(fit.log_likelihood for fit in fits)
    floor = NEVER if alone else exp(-_ONE_WITNESS)
    return [fit.prior.weight * (exp(fit.log_likelihood - best) + floor) for fit in fits]


def _has_moved(belief: Belief, sensor: SensorState) -> bool:
    """Since the sensor's last correction. Without odometry, it may have."""
    now, then = belief.sample, sensor.applied
    return now.path + now.blind > then.path + then.blind + LEAST_MOTION


def _gathers_on_walls(fit: ScanFit, sigma: float) -> bool:
    """Whether more beams end within two sigmas of a wall than in the band, twice as wide, beside that."""
    sigmas = np.abs(fit.match.misses) / sigma
    on = np.count_nonzero(sigmas < 2)
    beside = np.count_nonzero(sigmas < 2 * GATE) - on
    return bool(on > beside + _GATHERED * len(sigmas))
