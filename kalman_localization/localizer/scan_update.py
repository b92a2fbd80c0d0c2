"""The correction for one scan: match each hypothesis, and say what a poor match means."""

from math import exp

import numpy as np

from kalman_localization.filters.consistency import chi_square_threshold
from kalman_localization.geometry import wrap
from kalman_localization.localizer.bank import Hypothesis, reduce
from kalman_localization.localizer.belief import Belief, Outcome
from kalman_localization.localizer.outputs import Correction
from kalman_localization.localizer.scan_fit import ScanFit, fit_scan, fit_slipped
from kalman_localization.localizer.sensor_record import FAULTY, SensorRecord, outvoted
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.scan_match import INDEPENDENT_BEAMS, Beams
from kalman_localization.parameters import Sensor

_SURPRISING = 14.0
"""A move of the pose beyond this many squared sigmas is not odometry noise."""
_POOR_FIT = 0.15
"""A scan fits poorly if this much less of it is accepted than is usual."""
_SLIP_COST = 3.0
"""The log-odds against a slip."""
_ASKEW = 0.03
"""A sensor that wants to turn the robot by more than this (rad), against the others, has itself been turned."""
_CONTRADICTED = (0.3, 0.18)
"""A scan contradicts the pose with less than the first share accepted, or more than the second through walls."""
_OCCLUDED = 0.28
_FEW_BEAMS = 15
"""Fewer beams than this could all be on one passer-by."""
_LOST_AFTER = 4
"""Periods of contradiction."""
_TIE = 3.0
"""Places whose log-likelihoods differ by less than this look alike; the difference is the map's noise."""
_SUPPORT_WINDOW = 2.0


def correct_scan(belief: Belief, frame: str, beams: Beams, walls: WallIndex, settings: Sensor) -> Outcome:
    """Correct a belief that has been predicted to the scan's stamp."""
    sample, bank = belief.sample, belief.bank
    record = belief.sensors[frame]
    noise = record.noise(settings)
    step, since = record.sample.step_to(sample), sample.stamp - _SUPPORT_WINDOW
    value = abs(beams.ends.sum()) if len(beams.ends) else 0.0
    repeated = value == record.value and sample.path > record.sample.path
    enough = len(beams.ends) >= _FEW_BEAMS

    def misfit(fit: ScanFit) -> bool:
        return fit.match.surprise > _SURPRISING or fit.share < 1 - noise.blocked - noise.missed - _POOR_FIT

    def best_fit(hypothesis: Hypothesis) -> tuple[ScanFit, ScanFit]:
        """The match from where odometry says, and the one to go by."""
        plain = fit_scan(walls, beams, hypothesis.state, noise.sigma)
        if misfit(plain) and enough and not repeated and record.used:
            slipped = fit_slipped(walls, beams, hypothesis.state, noise.sigma, step)
            if slipped.log_likelihood > plain.log_likelihood + _SLIP_COST and not _contradicts(slipped):
                return plain, slipped
        return plain, plain

    pairs = [best_fit(hypothesis) for hypothesis in bank]
    best = max(fit.log_likelihood for _, fit in pairs)
    weights = [
        h.weight * look_alike_weight(fit.log_likelihood, best)
        for h, (_, fit) in zip(bank, pairs, strict=True)
    ]
    plain, fit = pairs[weights.index(max(weights))]

    turned = abs(wrap(fit.match.pose[2] - fit.prior.mean.item(2))) > _ASKEW
    contradicted = enough and _contradicts(fit)
    vetoed = misfit(plain) and (turned or contradicted) and outvoted(belief.sensors, frame, since, 2.0)
    wrong = contradicted or vetoed or (misfit(plain) and (repeated or fit.match.surprise > _SURPRISING))
    pace = min(record.pace(sample), 1.0)
    supported = wrong or not record.used
    supported = supported and (repeated or outvoted(belief.sensors, frame, since, FAULTY / 2))
    suspicion, used = record.judged((3.0 if wrong else -3.0) * pace, supported)

    slipped = fit is not plain and not vetoed
    credit = record.refreshed().credit if slipped else record.credit_at(sample)
    counted = (
        used
        and credit >= 1
        and not vetoed
        and not (repeated and wrong)
        and not (contradicted and len(bank) == 1)
    )
    if counted:
        bank = reduce(
            [Hypothesis(w, f.prior.correct_scan(f.match)) for w, (_, f) in zip(weights, pairs, strict=True)]
        )
    if counted and enough and not misfit(fit):
        record = _learnt(record, fit)
    record = record._replace(
        sample=sample, value=value, credit=credit - counted, suspicion=suspicion, used=used
    )

    shown = fit if slipped else plain
    hits = shown.match.misses[shown.accepted]
    correction = Correction(
        sample.stamp,
        frame,
        _bounded_nis(shown, plain, noise.sigma, noise.blocked + noise.missed),
        min(len(beams.ends), INDEPENDENT_BEAMS),
        shown.log_likelihood,
        float(hits.sum()) / max(len(hits), 1),
        used,
        complex(shown.match.beams.origin),
        shown.match.beams.ends,
        shown.accepted,
    )
    doubt = (1.0 if contradicted else -1.0) * pace / _LOST_AFTER * (used and enough and not vetoed)
    occluded = enough and not contradicted and 1 - shown.share - shown.through > _OCCLUDED
    return Outcome(bank, record, doubt, correction, shown.share - shown.through, occluded, slipped)


def look_alike_weight(log_likelihood: float, best: float) -> float:
    """What one scan does to the weight of a place, relative to the place that it fits best."""
    return exp(-0.5 * max(best - log_likelihood - _TIE, 0.0))


def _contradicts(fit: ScanFit) -> bool:
    return fit.share < _CONTRADICTED[0] or fit.through > _CONTRADICTED[1]


def _bounded_nis(fit: ScanFit, plain: ScanFit, sigma: float, clutter: float) -> float:
    """The cost at the match's minimum, which is y' S^-1 y, with each beam's part capped as for a range."""
    cap = chi_square_threshold(1, 1 - round(max(clutter, 0.04) / 2, 2))
    count = min(len(fit.accepted), INDEPENDENT_BEAMS)
    squares = np.minimum(fit.match.misses * fit.match.misses, cap * sigma**2)
    surprise = plain.match.surprise + 2 * max(fit.log_likelihood - plain.log_likelihood, 0.0)
    return count * float(squares.sum()) / (len(squares) * sigma**2) + min(surprise, count * cap / 2)


def _learnt(record: SensorRecord, fit: ScanFit) -> SensorRecord:
    """Noise is white from beam to beam; error in the map is not."""
    hits = fit.match.misses[fit.accepted]
    rate = 3 * record.rate
    variance, shared = hits.dot(hits) / len(hits), hits[2:].dot(hits[:-2]) / len(hits)
    return record._replace(
        variance=record.variance + rate * (float(variance) - record.variance),
        shared_variance=record.shared_variance
        + rate * (max(2 * float(shared), 0.0) - record.shared_variance),
        blocked=record.blocked + record.rate * (1 - fit.share - record.blocked),
        missed=0.0,
        count=record.count + 1,
    )
