"""The correction for one scan: match each hypothesis, and say what a poor match means."""

from math import exp

import numpy as np

from kalman_localization.filters.consistency import chi_square_threshold
from kalman_localization.localizer.bank import Hypothesis, reduce
from kalman_localization.localizer.belief import Belief, Outcome
from kalman_localization.localizer.estimators import Estimator
from kalman_localization.localizer.outputs import Correction
from kalman_localization.localizer.scan_fit import FEW_BEAMS, ScanFit, fit_scan, fit_slipped
from kalman_localization.localizer.sensor_record import MOST_CREDIT, Learnt, SensorRecord, outvoted, peers
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.readings import Scan
from kalman_localization.models.scan_match import INDEPENDENT_BEAMS, Beams
from kalman_localization.parameters import Sensor

_SURPRISING = 14.0
"""A move of the pose beyond this many squared sigmas is not noise."""
_POOR_FIT = 0.1
"""A scan fits poorly if this much less of it is accepted than is usual."""
_SLIP_COST, _SLIP_COST_AGAIN, _SLIPPERY_FOR = 2.0, -6.0, 0.7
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


def correct_scan(belief: Belief, scan: Scan, beams: Beams, walls: WallIndex, settings: Sensor) -> Outcome:
    """Correct a belief that has been predicted to the scan's stamp."""
    frame = scan.frame
    sample, bank, record = belief.sample, belief.bank, belief.sensors[frame]
    noise, others = record.learnt.noise(settings), peers(belief.sensors, frame, sample.stamp)
    value = float(scan.ranges.sum())
    repeated = value == record.value and sample.path > record.sample.path
    slippery = sample.stamp - belief.slipped_at < _SLIPPERY_FOR

    def misfit(fit: ScanFit) -> bool:
        close = int(np.count_nonzero(np.abs(fit.match.misses) < 3 * noise.sigma)) / len(fit.accepted)
        poor = fit.share < 1 - noise.blocked - _POOR_FIT or close < fit.share - 2 * _POOR_FIT
        return poor or fit.match.surprise > _SURPRISING

    def fits(state: Estimator) -> tuple[ScanFit, ScanFit]:
        """The match from where odometry says, and the one to go by."""
        plain = fit_scan(walls, beams, state, noise.sigma)
        if (slippery or misfit(plain)) and len(beams.ends) >= FEW_BEAMS and record.used and not repeated:
            slipped = fit_slipped(walls, beams, plain, noise.sigma, record.sample.step_to(sample))
            cost = _SLIP_COST_AGAIN if slippery else _SLIP_COST
            if slipped.log_likelihood > plain.log_likelihood + cost and slipped.contradiction < 1:
                return plain, slipped
        return plain, plain

    pairs = [fits(state) for _, state in bank]
    best = max(fit.log_likelihood for _, fit in pairs)
    weights = [
        h.weight * look_alike_weight(f.log_likelihood, best) for h, (_, f) in zip(bank, pairs, strict=True)
    ]
    plain, fit = pairs[weights.index(max(weights))]

    # Who is wrong: the odometry, this sensor or the pose?
    pace = min(record.pace(sample), 1.0)
    disputed = misfit(plain)
    vetoed = disputed and _vetoed(fit, record, others)
    fit = plain if vetoed else fit
    stuck = repeated and (disputed or record.suspicion > 0 or any(not other.repeats for other in others))
    refused = vetoed or stuck or fit.contradiction >= 1
    suspicion = record.suspected((EVIDENCE if refused or fit.contradiction > 0 else -EVIDENCE) * pace)
    used = not (record.condemned(suspicion) and (stuck or outvoted(record, others)))
    say = record.votes / (record.votes + sum(other.votes for other in others))
    doubt = max(fit.contradiction, -0.5) * pace * say / _LOST_AFTER if used and not stuck else 0.0

    slipped = fit is not plain and disputed
    credit = MOST_CREDIT if slipped else record.credit_at(sample)
    counted = used and credit >= 1 and (not refused or (len(bank) > 1 and not (vetoed or stuck)))
    learnt = record.learnt
    if counted:
        bank = reduce(
            [Hypothesis(w, f.prior.correct_scan(f.match)) for w, (_, f) in zip(weights, pairs, strict=True)]
        )
        if (
            len(beams.ends) >= FEW_BEAMS
            and fit.share > 0.75
            and fit.match.surprise < _SURPRISING
            and belief.doubt == 0
        ):
            learnt = _learnt(learnt, fit)
    record = SensorRecord(
        sample, True, learnt, value, int(repeated), credit - counted, suspicion, used, fit.match.information
    )

    hits = fit.match.misses[fit.accepted]
    correction = Correction(
        sample.stamp,
        frame,
        _bounded_nis(fit, plain, settings.sigma or _UNEVEN * noise.sigma, noise.blocked),
        min(len(beams.ends), INDEPENDENT_BEAMS),
        fit.log_likelihood,
        float(hits.sum()) / max(len(hits), 1),
        used,
        complex(fit.match.beams.origin),
        fit.match.beams.ends,
        fit.accepted,
    )
    occluded = len(beams.ends) >= FEW_BEAMS and not refused and 1 - fit.share - fit.through > _OCCLUDED
    return Outcome(bank, record, doubt, correction, fit.quality, occluded, slipped)


def look_alike_weight(log_likelihood: float, best: float) -> float:
    """What one scan does to the weight of a place, relative to the place that it fits best."""
    return exp(-0.5 * max(best - log_likelihood - _TIE, 0.0))


def _vetoed(fit: ScanFit, record: SensorRecord, others: list[SensorRecord]) -> bool:
    """Whether sensors with a better record would not have the pose moved to where this scan wants it."""
    supporters = [other for other in others if other.used and other.suspicion <= record.suspicion]
    if sum(other.votes for other in supporters) < record.votes:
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
    variance, shared = (
        float(hits.dot(hits)) / len(hits),
        2.5 * max(float(hits[2:].dot(hits[:-2])), 0.0) / len(hits),
    )
    rate = learnt.rate
    return Learnt(
        learnt.variance + 3 * rate * (variance - learnt.variance),
        learnt.shared_variance + 3 * rate * (shared - learnt.shared_variance),
        learnt.blocked + rate * (1 - fit.share - learnt.blocked),
        readings=learnt.readings + 1,
    )
