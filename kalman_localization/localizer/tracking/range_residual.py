"""What is left of a range after its correction: its NIS, the sensor's noise, and the signs of a fault."""

from math import inf, isinf, log
from statistics import NormalDist

import numpy as np

from kalman_localization.geometry import compose
from kalman_localization.localizer.outputs import Correction
from kalman_localization.localizer.tracking.belief import Belief, Residual
from kalman_localization.localizer.tracking.range_update import RangeOutcome
from kalman_localization.localizer.tracking.sensors import NEW_GROUND, SHARED, SensorNoise, SensorState
from kalman_localization.models.range_fit import GATE, NEVER, RangeFit
from kalman_localization.models.readings import Range
from kalman_localization.models.wall_distance import sensor_frame

_CHANCE_FIT = 0.25
"""The share of a faulty sensor's readings that still pass for walls."""
_GLASS = 0.1
"""Silence counts only this much against a sensor, since whole walls may be of glass."""

_quantile = NormalDist().inv_cdf
_NO_ENDS = np.empty(0, complex), np.empty(0, bool)


def range_residual(prior: Belief, reading: Range, outcome: RangeOutcome) -> Residual:
    sensor, (bank, fit) = prior.sensors[reading.frame], outcome
    frozen = _is_frozen(prior, sensor, reading, fit)
    # Whatever stands in the way stays in a cone for as long as the cone is wide.
    is_short = not fit.is_wall and fit.likeliest.innovation < 0 and not (frozen or isinf(reading.distance))
    footprint = abs(reading.distance) * reading.field_of_view if is_short else 0.0
    ground = min((prior.sample.path - sensor.heard.path) / (NEW_GROUND + footprint), 1.0)
    return Residual(
        _correction(reading, outcome, sensor.used),
        sensor.noise if bank is prior.bank else _learnt(sensor.noise, fit, reading),
        ground * _misfit(fit, reading, frozen),
        frozen,
        is_silence_due=reading.distance == inf and reading.max_range > 0 and fit.below < 0.5,
    )


def _is_frozen(belief: Belief, sensor: SensorState, reading: Range, fit: RangeFit) -> bool:
    """Whether the value has not changed over a motion that should have changed it by more than noise."""
    if reading.distance != sensor.value or isinf(reading.distance):
        return False
    piece, pose = fit.likeliest, belief.bank[0].pose
    if sensor.frozen or piece.wall is None:
        return sensor.frozen
    then = compose(pose, belief.sample.step_to(sensor.changed)[:3])
    return ((piece.wall.linearise(pose)[0] - piece.wall.linearise(then)[0]) / GATE) ** 2 > piece.variance


def _misfit(fit: RangeFit, reading: Range, frozen: bool) -> float:
    """The log-likelihood ratio of a sensor whose readings fit only by chance, to a sound one."""
    if isinf(reading.distance):
        return _GLASS * log((1 - _CHANCE_FIT) / fit.as_clutter) if reading.max_range else 0.0
    chance, on_wall = min(_CHANCE_FIT, 1 - fit.clutter), fit.on_wall * (not frozen)
    return log(on_wall * chance / (1 - fit.clutter) + (1 - on_wall) * (1 - chance) / fit.clutter)


def _correction(reading: Range, outcome: RangeOutcome, used: bool) -> Correction:
    (stamp, frame, mount, distance, *_), (bank, fit) = reading, outcome
    origin, axis = sensor_frame(bank[0].pose, mount)
    likelihood = log(fit.as_wall + fit.as_clutter)
    if isinf(distance):
        return Correction(stamp, frame, 0.0, 0, likelihood, 0.0, used, origin, *_NO_ENDS)
    ends = np.array((origin + axis * distance,)), np.array((fit.is_wall,))
    return Correction(stamp, frame, _nis(fit), 1, likelihood, fit.likeliest.innovation, used, origin, *ends)


def _nis(fit: RangeFit) -> float:
    """The chi-square value that is as unlikely as this reading, clutter allowed for.

    With no clutter it is y^2 / S. A rejected reading always counts, but by less where clutter is common.
    """
    on_wall, clutter, below = fit.on_wall, fit.clutter, fit.below
    tail = on_wall * (clutter + (1 - clutter) * 2 * min(below, 1 - below)) + (1 - on_wall) * clutter / 2
    return _quantile(min(max(tail / 2, NEVER), 0.5)) ** 2


def _learnt(noise: SensorNoise, fit: RangeFit, reading: Range) -> SensorNoise:
    """One step of online expectation-maximisation."""
    piece, on_wall, rate = fit.likeliest, fit.on_wall, noise.rate
    if isinf(reading.distance):
        # Silence teaches only where an echo was due.
        rate, long = rate * fit.below * (reading.distance == inf), 1.0
    else:
        long = (1 - on_wall) * (piece.innovation > 0)
    own = piece.variance / piece.spread
    squared_error = (piece.innovation * own) ** 2 + noise.variance * (1 - own)
    variance = noise.variance + rate * on_wall * (1 - piece.slant) * (squared_error - noise.variance)
    return SensorNoise(
        variance,
        SHARED * variance,
        noise.blocked + rate * (1 - on_wall - long - noise.blocked),
        noise.missed + rate * (1 - piece.slant) * (long - noise.missed),
        noise.glanced + rate * piece.slant * (long - noise.glanced),
        noise.readings + 1,
    )
