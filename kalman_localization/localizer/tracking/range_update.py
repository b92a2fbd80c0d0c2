"""The correction for one range: each hypothesis takes it as a mixture of wall and clutter."""

from math import isinf
from typing import NamedTuple

from kalman_localization.localizer.tracking.bank import Bank, Hypothesis, reduce
from kalman_localization.localizer.tracking.belief import Belief
from kalman_localization.localizer.tracking.sensors import LEAST_MOTION, SensorState
from kalman_localization.localizer.tracking.slips import slip_to_wall
from kalman_localization.maps.index import WallIndex
from kalman_localization.maps.plan import Line
from kalman_localization.models.range_fit import RangeFit, RangeNoise, fit_range
from kalman_localization.models.readings import Range

_INDEPENDENT = 0.15
"""Readings count in full if they are this much path (m + rad) apart."""
_SETTLED = 1.3
"""While the innovation's variance is this many times the sensor's, even a repeated reading is news."""
_MISSED = 0.1
"""A reading that is less likely than this to be of its named wall shows that the robot has slipped."""


class RangeOutcome(NamedTuple):
    bank: Bank
    """The belief's own, if the reading had nothing new to say."""
    fit: RangeFit
    """From the likeliest hypothesis, before the correction."""


def correct_range(
    belief: Belief,
    sensor: SensorState,
    reading: Range,
    walls: WallIndex,
    line: Line | None,
    noise: RangeNoise,
) -> RangeOutcome:
    """Correct a belief that has been predicted to the reading's stamp."""
    moved = belief.sample.path - sensor.applied.path
    power = min(max(moved, LEAST_MOTION) / _INDEPENDENT, 1.0)

    def fitted(hypothesis: Hypothesis) -> tuple[Hypothesis, RangeFit]:
        covariance = hypothesis.state.covariance[:3, :3].tolist()
        return hypothesis, fit_range(walls, line, reading, hypothesis.pose, covariance, noise, power)

    fits = [fitted(hypothesis) for hypothesis in belief.bank]
    likeliest, first = fits[0]
    if moved < LEAST_MOTION and not _is_unsettled(first):
        return RangeOutcome(belief.bank, first)
    if line and first.on_wall < _MISSED and not isinf(reading.distance):
        fits.append(fitted(slip_to_wall(likeliest, first.likeliest.innovation)))

    corrected = [
        Hypothesis(weight * fit.weight, state.correct_range(fit, reading.distance), slipped_at)
        for (weight, state, slipped_at), fit in fits
    ]
    return RangeOutcome(reduce(corrected), first)


def _is_unsettled(fit: RangeFit) -> bool:
    return fit.is_wall and fit.likeliest.spread > _SETTLED * fit.likeliest.variance
