"""What is left of a scan after its correction: its NIS, the lidar's noise, and the signs of a fault."""

from math import inf

import numpy as np

from kalman_localization.filters.consistency import chi_square_threshold
from kalman_localization.geometry import between, compose
from kalman_localization.localizer.outputs import Correction
from kalman_localization.localizer.tracking.belief import Belief, Residual
from kalman_localization.localizer.tracking.lidar_faults import is_frozen, verdict
from kalman_localization.localizer.tracking.scan_fit import FEW_BEAMS, ScanFit
from kalman_localization.localizer.tracking.scan_update import ScanOutcome
from kalman_localization.localizer.tracking.sensors import (
    SHARED,
    SensorNoise,
    SensorState,
    is_seconded,
)
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.motion import Step
from kalman_localization.models.range_fit import RangeNoise
from kalman_localization.models.readings import Scan
from kalman_localization.models.scan_match import INDEPENDENT_BEAMS, Beams
from kalman_localization.models.scan_overlap import COARSE, overlap

_MISFIT_RATE, _MOST_MISFIT = 15.0, 3.0
"""The log-odds of a fault for each second of scans that misfit, and for any one of them."""
_UNEVEN = 1.4
"""Whole rooms of a map are this much rougher than its average, which is no cause for alarm."""
_MEDIAN_TO_VARIANCE = 2.6
"""2.2 for a Gaussian; the rest allows for the tails that the gate cuts off."""
_CLUTTER_RISES = 6.0
"""Times the usual rate of learning: a crowd must be learnt as it comes, or every scan is disputed."""
_FIRST_SCANS = 4
"""The first scan moves the learnt sigma by one part in this many."""
_RAREST, _MOST_SURPRISE = 0.001, 0.25
"""In the NIS no beam is less likely than this; and a jump counts as this share of the beams being off."""


def scan_residual(
    prior: Belief,
    scan: Scan,
    beams: Beams,
    outcome: ScanOutcome,
    walls: WallIndex,
    noise: RangeNoise,
    others: list[SensorState],
) -> Residual:
    sample, sensor, (_, best, reported, is_new) = prior.sample, prior.sensors[scan.frame], outcome
    frozen = is_frozen(scan, beams, reported, sample, sensor)
    evidence = min(_MISFIT_RATE * (sample.stamp - sensor.heard.stamp), _MOST_MISFIT)
    evidence *= 1 if frozen else verdict(walls, best, noise.sigma, sensor, others)
    jolt, clutter = 0.0, None
    if len(beams.ends) >= FEW_BEAMS:
        clutter = 1 - beams.share_of(best.accepted)
        if sensor.beams and reported.is_disputed and not frozen and is_seconded(others):
            jolt = _jolt(sensor.beams, beams, sensor.heard.step_to(sample), best)
    return Residual(
        _correction(scan, best, _nis(best, reported, noise), sensor),
        _learnt(sensor.noise, best, walls.roughness) if is_new else sensor.noise,
        evidence,
        frozen,
        jolt,
        clutter,
        inf if reported.is_disputed or len(outcome.bank) > 1 else reported.match.surprise,
    )


def _jolt(before: Beams, beams: Beams, step: Step, fit: ScanFit) -> float:
    """The share of what was seen that is neither on the map nor in the scan before, by the beams' lengths."""
    motions = [step[:3], compose(step[:3], between(fit.prior.pose, fit.match.pose))]
    novel = (1 - overlap(before, beams, motions, unseen=1.0, slack=COARSE)) * ~fit.accepted
    lengths = np.abs(beams.ends)
    return float(novel.dot(lengths).min() / (lengths.sum() + 1e-12))


def _correction(scan: Scan, fit: ScanFit, nis: float, sensor: SensorState) -> Correction:
    hits, (origin, ends, *_) = fit.match.misses[fit.accepted], fit.match.beams
    dof, mean = min(len(ends), INDEPENDENT_BEAMS), float(hits.sum()) / max(len(hits), 1)
    return Correction(
        scan.stamp, scan.frame, nis, dof, fit.log_likelihood, mean, sensor.used, origin, ends, fit.accepted
    )


def _nis(fit: ScanFit, reported: ScanFit, noise: RangeNoise) -> float:
    """The cost at the match's minimum, which is y' S^-1 y, with each beam's part capped as for a range."""
    variance = (noise.sigma * (_UNEVEN if noise.is_learnt else 1.0)) ** 2
    cap = chi_square_threshold(1, 1 - max(round(noise.blocked / 2, 2), _RAREST))
    count = min(len(fit.accepted), INDEPENDENT_BEAMS)
    squares = np.minimum(fit.match.misses * fit.match.misses, cap * variance)
    surprise = reported.match.surprise + 2 * max(fit.log_likelihood - reported.log_likelihood, 0.0)
    return count * float(squares.sum()) / (len(squares) * variance) + min(
        surprise, _MOST_SURPRISE * count * cap
    )


def _learnt(noise: SensorNoise, fit: ScanFit, roughness: float) -> SensorNoise:
    """The noise is that of the beams that end past their wall, since any other may be on furniture.

    It is white from beam to beam, and error in the map is not.
    """
    variance, shared, blocked, missed, glanced, readings, largest, depth = noise
    hits, excess = fit.match.misses[fit.accepted], 1 - fit.share - blocked
    blocked += noise.rate * (_CLUTTER_RISES if excess > 0 else 1.0) * excess
    if len(hits) > 2 and not fit.is_surprising:
        correlation = max(float(hits[2:].dot(hits[:-2])), 0.0) / (float(hits.dot(hits)) + 1e-12)
        past = hits[hits >= min(hits.max(), 0.0)]
        past.partition(len(past) // 2)
        seen = _MEDIAN_TO_VARIANCE * past.item(len(past) // 2) ** 2
        # A scan is many beams, so the first few say much. Later, a sudden rise is clutter and not the map.
        rate = (
            max(_FIRST_SCANS / (readings + _FIRST_SCANS**2), noise.rate)
            * fit.share**2
            * min(len(hits) / FEW_BEAMS, 1.0)
        )
        variance += rate * (seen - variance)
        shared += rate * (SHARED * correlation * seen - shared)
        depth = min(max(depth + rate * float(hits.sum()) / len(hits), -roughness), 0.0)
    return SensorNoise(variance, shared, blocked, missed, glanced, readings + 1, largest, depth)
