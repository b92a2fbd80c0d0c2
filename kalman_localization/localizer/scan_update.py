"""The correction for one scan: match each hypothesis, and say what a poor match means."""

from math import exp
from typing import NamedTuple

import numpy as np

from kalman_localization.filters.consistency import chi_square_threshold
from kalman_localization.localizer.bank import Hypothesis, reduce
from kalman_localization.localizer.belief import Belief, Outcome
from kalman_localization.localizer.estimators import Estimator
from kalman_localization.localizer.outputs import Correction
from kalman_localization.localizer.scan_fit import FEW_BEAMS, ScanFit, fit_scan, fit_slipped
from kalman_localization.localizer.sensor_record import MOST_CREDIT, Learnt, SensorRecord, outvoted, peers
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.motion import Step
from kalman_localization.models.range_fit import RangeNoise
from kalman_localization.models.readings import Scan
from kalman_localization.models.scan_match import INDEPENDENT_BEAMS, Beams
from kalman_localization.parameters import Sensor

_SURPRISING, _NOTABLE = 14.0, 5.0
"""A move of the pose by these squared sigmas is not noise; nor by the second, just after a slip."""
_POOR_FIT = 0.08
"""A scan fits poorly if this much less of it is accepted than is usual."""
_SLIP_COST, _SLIP_COST_AGAIN, _SLIPPERY_FOR = 2.0, -7.0, 1.0
"""The log-odds against a slip; and the same within this many seconds of another."""
EVIDENCE = 3.0
"""The log-odds for or against its sensor that one scan gives."""
_OCCLUDED = 0.25
_LOST_AFTER = 4
"""Periods of flat contradiction."""
_TIE = 3.0
"""Places whose log-likelihoods differ by less than this look alike; the difference is the map's noise."""
_UNEVEN = 1.4
"""Whole rooms of a map are this much rougher than its average, which is no cause for alarm."""
_SHARED = 2.5
"""The error that a whole scan has in common, relative to the covariance of neighbouring beams."""


class _Matches(NamedTuple):
    """A scan against one hypothesis."""

    plain: ScanFit
    """From where odometry says."""
    disputed: bool
    """Whether that was a poor match."""
    best: ScanFit
    """The same, or the match after a slip."""


def correct_scan(
    belief: Belief, scan: Scan, beams: Beams, walls: WallIndex, settings: Sensor, slippery: bool
) -> Outcome:
    """Correct a belief predicted to the scan's stamp. If `slippery`, the odometry is known to lie."""
    sample, bank, record = belief.sample, belief.bank, belief.sensors[scan.frame]
    noise, others = record.learnt.noise(settings), peers(belief.sensors, scan.frame, sample.stamp)
    value, pace = float(scan.ranges.sum()), min(record.pace(sample), 1.0)
    repeated = value == record.value and sample.path > record.sample.path

    slippery = slippery or sample.stamp - belief.slipped_at < _SLIPPERY_FOR
    step = record.sample.step_to(sample) if record.used and not repeated else None
    matches = [_match(walls, beams, state, noise, step, slippery) for _, state in bank]
    top = max(match.best.log_likelihood for match in matches)
    weights = [
        h.weight * look_alike_weight(m.best.log_likelihood, top) for h, m in zip(bank, matches, strict=True)
    ]
    plain, disputed, fit = matches[weights.index(max(weights))]

    # Who is wrong: the odometry, this sensor or the pose?
    vetoed = disputed and _vetoed(fit, record, others)
    fit = plain if vetoed else fit
    frozen = repeated and (disputed or record.suspicion > 0 or not all(other.repeats for other in others))
    refused = vetoed or frozen or fit.contradiction >= 1
    suspicion = record.suspected((EVIDENCE if refused or fit.contradiction > 0 else -EVIDENCE) * pace)
    used = not (record.condemned(suspicion) and (frozen or outvoted(record, others)))
    say = record.votes / (record.votes + sum(other.votes for other in others))
    doubt = max(fit.contradiction, -0.5) * pace * say / _LOST_AFTER if used and not frozen else 0.0
    slipped = fit is not plain and (disputed or plain.match.surprise > _NOTABLE)

    credit, learnt = MOST_CREDIT if slipped else record.credit_at(sample), record.learnt
    # A scan that fits no hypothesis still says which of several is the least bad.
    if used and credit >= 1 and not (vetoed or frozen) and (len(bank) > 1 or not refused):
        states = [match.best.prior.correct_scan(match.best.match) for match in matches]
        bank, credit = reduce(list(map(Hypothesis, weights, states))), credit - 1
        if belief.doubt == 0:
            learnt = _learnt(learnt, fit)

    hits, seen = fit.match.misses[fit.accepted], fit.match.beams
    nis = _bounded_nis(fit, plain, settings.sigma or _UNEVEN * noise.sigma, noise.blocked)
    dof, residual = min(len(beams.ends), INDEPENDENT_BEAMS), float(hits.sum()) / max(len(hits), 1)
    return Outcome(
        bank,
        SensorRecord(
            sample, True, learnt, value, int(repeated), credit, suspicion, used, fit.match.information
        ),
        doubt,
        Correction(
            sample.stamp,
            scan.frame,
            nis,
            dof,
            fit.log_likelihood,
            residual,
            used,
            complex(seen.origin),
            seen.ends,
            fit.accepted,
        ),
        fit.quality,
        len(beams.ends) >= FEW_BEAMS and not refused and 1 - fit.share - fit.through > _OCCLUDED,
        slipped,
    )


def _match(
    walls: WallIndex, beams: Beams, state: Estimator, noise: RangeNoise, step: Step | None, slippery: bool
) -> _Matches:
    """A slip is tried only if there is a `step` to doubt."""
    plain = fit_scan(walls, beams, state, noise.sigma)
    close = int(np.count_nonzero(np.abs(plain.match.misses) < 3 * noise.sigma)) / len(beams.ends)
    disputed = (
        plain.match.surprise > _SURPRISING
        or plain.share < 1 - noise.blocked - _POOR_FIT
        or close < plain.share - 2 * _POOR_FIT
    )
    if step and (slippery or disputed) and len(beams.ends) >= FEW_BEAMS:
        slipped = fit_slipped(walls, beams, plain, noise.sigma, step)
        cost = _SLIP_COST_AGAIN if slippery else _SLIP_COST
        if slipped.log_likelihood > plain.log_likelihood + cost and slipped.contradiction < 1:
            return _Matches(plain, disputed, slipped)
    return _Matches(plain, disputed, plain)


def look_alike_weight(log_likelihood: float, best: float) -> float:
    """What one scan does to the weight of a place, relative to the place that it fits best."""
    return exp(-0.5 * max(best - log_likelihood - _TIE, 0.0))


def _vetoed(fit: ScanFit, record: SensorRecord, others: list[SensorRecord]) -> bool:
    """Whether as many sensors as dispute the pose agree with it, and would not have it moved by this scan."""
    supporters = [other for other in others if other.used and other.suspicion < 1 + record.suspicion / 2]
    support = sum(other.votes for other in supporters)
    if support < record.votes + sum(other.votes for other in others if other.used) - support:
        return False
    shift = fit.prior.covariance[:3, :3].dot(fit.match.pull)
    return sum(shift.dot(other.information).dot(shift) for other in supporters) > _SURPRISING


def _bounded_nis(fit: ScanFit, plain: ScanFit, sigma: float, clutter: float) -> float:
    """The cost at the match's minimum, which is y' S^-1 y, with each beam's part capped as for a range."""
    cap = chi_square_threshold(1, 1 - max(round(clutter / 2, 3), 0.001))
    count = min(len(fit.accepted), INDEPENDENT_BEAMS)
    squares = np.minimum(fit.match.misses * fit.match.misses, cap * sigma**2)
    surprise = plain.match.surprise + 2 * max(fit.log_likelihood - plain.log_likelihood, 0.0)
    return count * float(squares.sum()) / (len(squares) * sigma**2) + min(surprise, count * cap / 4)


def _learnt(learnt: Learnt, fit: ScanFit) -> Learnt:
    """Noise is white from beam to beam; error in the map is not."""
    hits = fit.match.misses[fit.accepted]
    if len(hits) < FEW_BEAMS or fit.share < 1 - _OCCLUDED or fit.match.surprise > _SURPRISING:
        return learnt
    variance = float(hits.dot(hits)) / len(hits)
    shared = _SHARED * max(float(hits[2:].dot(hits[:-2])), 0.0) / len(hits)
    rate = learnt.rate
    return Learnt(
        learnt.variance + 3 * rate * (variance - learnt.variance),
        learnt.shared_variance + 3 * rate * (shared - learnt.shared_variance),
        learnt.blocked + rate * (1 - fit.share - learnt.blocked),
        readings=learnt.readings + 1,
    )
