"""Rivals in which the odometry has lied. Single ranges cannot show a slip at once, so these compete over time."""

from cmath import rect

import numpy as np

from kalman_localization.localizer.bank import Hypothesis, widened
from kalman_localization.localizer.belief import Belief
from kalman_localization.localizer.estimators import Estimator
from kalman_localization.localizer.sensor_record import peers
from kalman_localization.models.motion import DISTANCE_SCALE, YAW

_SLIP_DOUBT, _SLIP_WEIGHT, _SLIP = 0.1, 0.04, (0.15, 0.2)
"""From this doubt on, a rival of this weight has slipped by these sigmas (m, rad)."""
_REVERSED_DOUBT, _REVERSED_WEIGHT, _REVERSED_STEPS = 0.2, 0.02, 3
"""From this doubt on, a rival of this weight has gone the other way for this many readings."""


def slip_rivals(belief: Belief, frame: str, miss: float | None) -> list[Hypothesis]:
    """The rivals worth trying after a rejected reading. `miss` is how far it was from a named wall."""
    state = belief.bank[0].state
    if miss is not None:
        # A named wall cannot be mistaken for another, so any distance from it is worth a try.
        return [Hypothesis(_SLIP_WEIGHT, widened(state, max(miss, _SLIP[0]), _SLIP[1]))]
    if belief.doubt < _SLIP_DOUBT:
        return []
    others = peers(belief.sensors, frame, belief.sample.stamp)
    if len(others) > 1 and all(other.suspicion < 1 for other in others):
        return []  # A rival would only move the pose to suit one faulty sensor.
    rivals = [Hypothesis(_SLIP_WEIGHT, widened(state, *_SLIP))]
    if belief.doubt > _REVERSED_DOUBT:
        step = belief.sensors[frame].sample.step_to(belief.sample)
        rivals.append(Hypothesis(_REVERSED_WEIGHT, _reversed(state, _REVERSED_STEPS * step.forward)))
    return rivals


def _reversed(state: Estimator, distance: float) -> Estimator:
    """The state if the odometry's sign changed about this far back."""
    mean, covariance = state.mean.copy(), state.covariance.copy()
    back = rect(2 * distance * mean[DISTANCE_SCALE], mean[YAW])
    mean[:2] -= back.real, back.imag
    mean[DISTANCE_SCALE] *= -1
    covariance[DISTANCE_SCALE] *= -1
    covariance[:, DISTANCE_SCALE] *= -1
    covariance[:2, :2] += np.outer((back.real, back.imag), (back.real, back.imag)) / 2
    return widened(state.like(mean, covariance), 0.03, 0.03)
