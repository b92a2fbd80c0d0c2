"""The correction for one range: split each hypothesis into wall and clutter, then reduce the bank."""

from math import inf, log
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from kalman_localization.localizer.bank import Bank, Hypothesis, reduce
from kalman_localization.localizer.belief import Belief, Outcome
from kalman_localization.localizer.outputs import Correction
from kalman_localization.localizer.sensor_record import FAULTY, Learnt, SensorRecord, outvoted, peers
from kalman_localization.localizer.slips import slip_rivals
from kalman_localization.maps.index import WallIndex
from kalman_localization.maps.plan import Line
from kalman_localization.models.range_fit import RangeFit, fit_range
from kalman_localization.models.readings import Range
from kalman_localization.models.wall_distance import sensor_frame, wall_in_cone
from kalman_localization.parameters import Sensor

_SPLIT_SHIFT, _SPLIT_ODDS = 0.5, 200
"""Wall and clutter stay apart if they differ by these squared sigmas, at less than these odds."""
_NEW_ERROR = 0.25
"""Readings within this much path (m + rad) meet the same clutter, so each weighs only in part."""
_SHARED = 2.6
"""The variance that readings of one wall have in common, relative to their scatter."""
_FROZEN_AFTER, _MOVING = 4, 0.002
"""A sensor may be frozen after this many equal readings, each this much path after the last."""
_COARSE = 0.015
"""A sensor that reads in steps of this size (m) repeats itself along any wall."""
_FAULTY_FIT, _LOST_FIT = 0.25, 0.45
"""The shares of readings that still pass for walls when the sensor is faulty, and when the robot is lost."""
_LOST_EVIDENCE, _LOST_PATH = 25.0, 0.04
"""The log-odds at which the robot is lost, and the path over which a reading gives its full share of them."""
_SURE_ECHO = 4.0
"""A wall that faces the sensor within this many metres, and well within its reach, should echo."""

_quantile = NormalDist().inv_cdf
_NO_ENDS, _NONE_ACCEPTED = np.empty(0, complex), np.empty(0, bool)


class _Pooled(NamedTuple):
    """A reading against all hypotheses together."""

    density: float
    on_wall: float
    """The probability that it is of a wall."""
    clutter: float
    below: float
    """As in `RangeFit`."""

    @classmethod
    def of(cls, bank: Bank, fits: list[RangeFit]) -> '_Pooled':
        as_wall = as_clutter = clutter = below = 0.0
        for (weight, _), fit in zip(bank, fits, strict=True):
            as_wall += weight * fit.as_wall
            as_clutter += weight * fit.as_clutter
            clutter += weight * fit.clutter
            below += weight * fit.below
        return cls(as_wall + as_clutter, as_wall / (as_wall + as_clutter), clutter, below)

    @property
    def nis(self) -> float:
        """The chi-square value that is as unlikely as this reading, clutter allowed for.

        With no clutter it is y^2 / S. A rejected reading always counts, but by less where clutter is common.
        """
        _, on_wall, clutter, below = self
        tail = on_wall * (clutter + (1 - clutter) * 2 * min(below, 1 - below)) + (1 - on_wall) * clutter / 2
        return _quantile(min(max(tail / 2, 1e-12), 0.5)) ** 2

    def log_odds(self, fit: float) -> float:
        """The evidence that only this share of readings are of walls, and not the usual one."""
        _, on_wall, clutter, _ = self
        fit = min(fit, 1 - clutter)
        return log(on_wall * fit / (1 - clutter) + (1 - on_wall) * (1 - fit) / clutter)


def correct_range(
    belief: Belief, reading: Range, walls: WallIndex, line: Line | None, settings: Sensor, slippery: bool
) -> Outcome:
    """Correct a belief that has been predicted to the reading's stamp."""
    if reading.distance == inf:
        return _no_echo(belief, reading, None if line else walls)
    sample, bank, record = belief.sample, belief.bank, belief.sensors[reading.frame]
    learnt, path, pace = record.learnt, sample.path - record.sample.path, record.pace(sample)
    noise = learnt.noise(settings)

    def fit(hypothesis: Hypothesis) -> RangeFit:
        return fit_range(
            walls, line, reading, hypothesis.pose, hypothesis.state.covariance[:3, :3].tolist(), noise
        )

    fits = [fit(hypothesis) for hypothesis in bank]
    pooled, innovation = _Pooled.of(bank, fits), fits[0].likeliest.innovation

    repeated = reading.distance == record.value
    repeats = record.repeats + (path > _MOVING) if repeated else 0
    frozen = repeats >= _FROZEN_AFTER and learnt.repeat_share < 0.8 and learnt.step < _COARSE
    if frozen:
        evidence = -log(max(learnt.repeat_share, 0.1)) * min(pace, 3.0) * (path > _MOVING)
    else:
        evidence = pooled.log_odds(_FAULTY_FIT) * min(pace, 1.0)
    suspicion, used = _judged(belief, reading.frame, evidence, frozen)
    doubt = pooled.log_odds(_LOST_FIT) * min(path / _LOST_PATH + 0.1 * pace, 1.0) / _LOST_EVIDENCE

    credit = record.credit_at(sample)
    if used and credit >= 1 and not frozen:
        power = min(max(path / _NEW_ERROR, 0.25), 1.0)
        parents = list(zip(bank, fits, strict=True))
        if pooled.on_wall < 0.1 and pooled.clutter < 0.5:
            rivals = slip_rivals(belief, reading.frame, abs(innovation) if line else None, power, slippery)
            parents += [(rival, fit(rival)) for rival in rivals]
        bank = reduce([child for parent in parents for child in _children(*parent, reading.distance, power)])
        credit -= 1
        if suspicion < FAULTY / 2 and belief.doubt < 0.25:
            learnt = _learnt(learnt, fits[0], abs(reading.distance - record.value))

    origin, axis = sensor_frame(bank[0].pose, reading.mount)
    ends, accepted = np.array((origin + axis * reading.distance,)), np.array((pooled.on_wall > 0.5,))
    return Outcome(
        bank,
        SensorRecord(sample, False, learnt, reading.distance, repeats, credit, suspicion, used),
        doubt if used else doubt / 2,
        Correction(
            reading.stamp,
            reading.frame,
            pooled.nis,
            1,
            log(pooled.density),
            innovation,
            used,
            origin,
            ends,
            accepted,
        ),
        pooled.on_wall,
    )


def _no_echo(belief: Belief, reading: Range, walls: WallIndex | None) -> Outcome:
    """Silence never moves the pose, but it speaks for or against the sensor."""
    record, pose = belief.sensors[reading.frame], belief.bank[0].pose
    reach = min(0.7 * reading.max_range, _SURE_ECHO)
    wall = wall_in_cone(walls, pose, reading, reach) if walls else None
    evidence = -1.0 if wall is None else 1.5 * (abs(complex(*wall.linearise(pose)[1][:2])) < 1.2)
    suspicion, used = _judged(belief, reading.frame, evidence * min(record.pace(belief.sample), 1.0), False)
    record = record._replace(
        sample=belief.sample, credit=record.credit_at(belief.sample), suspicion=suspicion, used=used
    )
    origin = sensor_frame(pose, reading.mount)[0]
    correction = Correction(
        reading.stamp, reading.frame, 0.0, 0, 0.0, 0.0, used, origin, _NO_ENDS, _NONE_ACCEPTED
    )
    return Outcome(belief.bank, record, 0.0, correction, 0.0)


def _judged(belief: Belief, frame: str, evidence: float, frozen: bool) -> tuple[float, bool]:
    """The sensor's suspicion after this evidence, and whether to use it."""
    record = belief.sensors[frame]
    suspicion = record.suspected(evidence)
    if not record.condemned(suspicion):
        return suspicion, True
    return suspicion, not (frozen or outvoted(record, peers(belief.sensors, frame, belief.sample.stamp)))


def _children(parent: Hypothesis, fit: RangeFit, distance: float, power: float) -> list[Hypothesis]:
    piece, density = fit.likeliest, fit.as_wall + fit.as_clutter
    weight = parent.weight * density**power
    shift = piece.innovation**2 / piece.spread * (1 - piece.variance / piece.spread)
    if shift < _SPLIT_SHIFT or not 1 / _SPLIT_ODDS < fit.as_wall / fit.as_clutter < _SPLIT_ODDS:
        return [Hypothesis(weight, parent.state.correct_range(fit, distance, True, True))]
    return [
        Hypothesis(weight * fit.as_wall / density, parent.state.correct_range(fit, distance, True, False)),
        Hypothesis(weight * fit.as_clutter / density, parent.state.correct_range(fit, distance, False, True)),
    ]


def _learnt(learnt: Learnt, fit: RangeFit, change: float) -> Learnt:
    """One step of online expectation-maximisation."""
    piece, on_wall, rate = fit.likeliest, fit.as_wall / (fit.as_wall + fit.as_clutter), learnt.rate
    own = piece.variance / piece.spread
    squared_error = (piece.innovation * own) ** 2 + learnt.variance * (1 - own)
    variance = learnt.variance + rate * on_wall * (1 - piece.slant) * (squared_error - learnt.variance)
    long = (1 - on_wall) * (piece.innovation > 0)
    return Learnt(
        variance,
        _SHARED * variance,
        learnt.blocked + rate * (1 - on_wall - long - learnt.blocked),
        learnt.missed + rate * (1 - piece.slant) * (long - learnt.missed),
        learnt.glanced + rate * piece.slant * (long - learnt.glanced),
        learnt.repeat_share + rate * ((change == 0) - learnt.repeat_share),
        min(learnt.step, change or inf),
        learnt.readings + 1,
    )
