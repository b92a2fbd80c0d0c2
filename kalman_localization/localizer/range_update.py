"""The correction for one range: split each hypothesis into wall and clutter, then reduce the bank."""

from math import log
from statistics import NormalDist

import numpy as np

from kalman_localization.localizer.bank import Bank, Hypothesis, reduce, widened
from kalman_localization.localizer.belief import Belief, Outcome
from kalman_localization.localizer.outputs import Correction
from kalman_localization.localizer.sensor_record import FAULTY, Learnt, SensorRecord, outvoted, peers
from kalman_localization.maps.index import WallIndex
from kalman_localization.maps.plan import Line
from kalman_localization.models.range_fit import RangeFit, Slice, fit_range
from kalman_localization.models.readings import Range
from kalman_localization.models.wall_distance import sensor_frame
from kalman_localization.parameters import Sensor

_SPLIT_SHIFT = 0.5
"""Wall and clutter stay apart if the wall would move the pose by more than this many squared sigmas."""
_SLIP_DOUBT, _SLIP_WEIGHT = 0.1, 0.01
"""From this doubt on, a rejected reading starts a rival of this weight, in which the odometry has slipped..."""
_SLIP = (0.15, 0.2)
"""...by these sigmas (m, rad)."""
_SHARED = 1.8
"""The variance that readings of one wall have in common, relative to their scatter, which does not show it."""
_FROZEN_AFTER = 4
_CHANCE_FIT = 0.45
"""The share of readings that a lost filter still manages to take for walls."""
_LOST_EVIDENCE, _LOST_PATH = 25.0, 0.04
"""The log-odds at which the robot is lost, and the path (m + rad) over which a reading gives its full share."""

_quantile = NormalDist().inv_cdf


def correct_range(
    belief: Belief, reading: Range, walls: WallIndex, line: Line | None, settings: Sensor
) -> Outcome:
    """Correct a belief that has been predicted to the reading's stamp."""
    sample, bank = belief.sample, belief.bank
    record = belief.sensors[reading.frame]
    noise = record.learnt.noise(settings)

    def fit(hypothesis: Hypothesis) -> RangeFit:
        covariance = hypothesis.state.covariance[:3, :3].tolist()
        return fit_range(walls, line, reading, hypothesis.pose, covariance, noise)

    fits = [fit(hypothesis) for hypothesis in bank]
    density, on_wall, clutter, below = _pool(bank, fits)
    likeliest = fits[0].likeliest

    credit, path, pace = record.credit_at(sample), sample.path - record.sample.path, record.pace(sample)
    repeated = reading.distance == record.value
    repeats = record.repeats + (path > 0.002) if repeated else 0
    frozen = repeats >= _FROZEN_AFTER and record.learnt.repeat_share < 0.8
    if frozen:
        evidence = -log(max(record.learnt.repeat_share, 0.1)) * min(pace, 3.0) * (path > 0.002)
    else:
        evidence = _log_odds(on_wall, clutter, 0.1) * min(pace, 1.0)
    suspicion = record.suspected(evidence)
    used = not (
        record.condemned(suspicion)
        and (frozen or outvoted(record, peers(belief.sensors, reading.frame, sample.stamp)))
    )
    doubt = (
        _log_odds(on_wall, clutter, _CHANCE_FIT) * min(path / _LOST_PATH + 0.1 * pace, 1.0) / _LOST_EVIDENCE
    )

    counted = used and credit >= 1 and not frozen
    if counted:
        parents = list(zip(bank, fits, strict=True))
        if on_wall < 0.1 and clutter < 0.5 and (line or _may_have_slipped(belief, reading.frame)):
            # A named wall cannot be mistaken for another, so any distance from it is worth a try.
            distance = max(_SLIP[0], abs(likeliest.innovation) if line else 0.0)
            rival = Hypothesis(_SLIP_WEIGHT, widened(bank[0].state, distance, _SLIP[1]))
            parents.append((rival, fit(rival)))
        bank = reduce(
            [child for parent, fit_ in parents for child in _children(parent, fit_, reading.distance)]
        )
    learnt = record.learnt
    if counted and suspicion < FAULTY / 2 and belief.doubt < 0.5:
        learnt = _learnt(learnt, likeliest, on_wall, repeated)
    record = SensorRecord(sample, False, learnt, reading.distance, repeats, credit - counted, suspicion, used)

    origin, axis = sensor_frame(bank[0].pose, reading.mount)
    correction = Correction(
        reading.stamp,
        reading.frame,
        _bounded_nis(on_wall, clutter, below),
        1,
        log(density),
        likeliest.innovation,
        used,
        origin,
        np.array((origin + axis * reading.distance,)),
        np.array((on_wall > 0.5,)),
    )
    return Outcome(bank, record, doubt if used else doubt / 2, correction, on_wall)


def _may_have_slipped(belief: Belief, frame: str) -> bool:
    """Not if one sensor alone complains: a rival would only move the pose to suit a faulty sensor."""
    if belief.doubt < _SLIP_DOUBT:
        return False
    others = peers(belief.sensors, frame, belief.sample.stamp)
    return len(others) < 2 or any(other.suspicion > 1 for other in others)


def _pool(bank: Bank, fits: list[RangeFit]) -> tuple[float, float, float, float]:
    """Over all hypotheses: the reading's density, the probability that it is a wall, and `clutter` and `below`."""
    as_wall = as_clutter = clutter = below = 0.0
    for (weight, _), fit in zip(bank, fits, strict=True):
        as_wall += weight * fit.as_wall
        as_clutter += weight * fit.as_clutter
        clutter += weight * fit.clutter
        below += weight * fit.below
    return as_wall + as_clutter, as_wall / (as_wall + as_clutter), clutter, below


def _children(parent: Hypothesis, fit: RangeFit, distance: float) -> list[Hypothesis]:
    piece = fit.likeliest
    shift = piece.innovation**2 / piece.spread * (1 - piece.variance / piece.spread)
    split = shift > _SPLIT_SHIFT and 0.005 < fit.as_wall / fit.as_clutter < 200
    return [
        Hypothesis(
            parent.weight * (wall * fit.as_wall + clutter * fit.as_clutter),
            parent.state.correct_range(fit, distance, wall, clutter),
        )
        for wall, clutter in (((True, False), (False, True)) if split else ((True, True),))
    ]


def _bounded_nis(on_wall: float, clutter: float, below: float) -> float:
    """The chi-square value that is as unlikely as this reading, clutter allowed for.

    With no clutter it is y^2 / S. A rejected reading always counts, but by less where clutter is common.
    """
    tail = on_wall * (clutter + (1 - clutter) * 2 * min(below, 1 - below)) + (1 - on_wall) * clutter / 2
    return _quantile(min(max(tail / 2, 1e-12), 0.5)) ** 2


def _log_odds(on_wall: float, clutter: float, rival_fit: float) -> float:
    """The reading's evidence that only a share `rival_fit` of readings are of walls, and not 1 - `clutter`."""
    rival_fit = min(rival_fit, 1 - clutter)
    return log(on_wall * rival_fit / (1 - clutter) + (1 - on_wall) * (1 - rival_fit) / clutter)


def _learnt(learnt: Learnt, piece: Slice, on_wall: float, repeated: bool) -> Learnt:
    """One step of online expectation-maximisation."""
    rate, own = learnt.rate, piece.variance / piece.spread
    squared_error = (piece.innovation * own) ** 2 + piece.variance * (1 - own) * 0.6
    variance = learnt.variance + rate * on_wall * (1 - piece.slant) * (squared_error - learnt.variance)
    long = (1 - on_wall) * (piece.innovation > 0)
    return Learnt(
        variance,
        _SHARED * variance,
        learnt.blocked + rate * (1 - on_wall - long - learnt.blocked),
        learnt.missed + rate * (1 - piece.slant) * (long - learnt.missed),
        learnt.glanced + rate * piece.slant * (long - learnt.glanced),
        learnt.repeat_share + rate * (repeated - learnt.repeat_share),
        learnt.readings + 1,
    )
