"""Rivals in which the odometry has lied. One range cannot show a slip, so these compete over time."""

from math import cos, hypot, sin

import numpy as np

from kalman_localization.localizer.bank import Hypothesis, widened
from kalman_localization.localizer.belief import Belief
from kalman_localization.localizer.estimators import Estimator
from kalman_localization.localizer.sensor_record import peers
from kalman_localization.models.motion import DISTANCE_SCALE, STATES, TURN_SCALE, YAW

_SLIP_DOUBT, _SLIP_WEIGHT, _SLIP = 0.08, 0.04, (0.15, 0.2)
"""From this doubt on, a rival of this weight has slipped by these sigmas (m, rad)."""
_REVERSED_DOUBT, _REVERSED_WEIGHT, _REVERSED_FOR = 0.25, 0.02, 0.6
"""From this doubt on, a rival of this weight has gone the other way for this many seconds."""
_LEAST_MOTION = 0.05
_REJECTION = 2.0
"""About the suspicion that a rejected reading adds."""


def slip_rivals(
    belief: Belief, frame: str, miss: float | None, share: float, slippery: bool
) -> list[Hypothesis]:
    """The rivals worth trying after a rejected reading.

    `miss` is how far it was from a named wall, and `share` how much of a fresh chance to slip it stands for.
    If `slippery`, the odometry is already known to lie.
    """
    state = belief.bank[0].state
    if miss is not None:
        # A named wall cannot be mistaken for another, so any distance from it is worth a try.
        return [Hypothesis(_SLIP_WEIGHT, widened(state, max(miss, _SLIP[0]), _SLIP[1]))]
    record, others = belief.sensors[frame], peers(belief.sensors, frame, belief.sample.stamp)
    # If one sensor alone complains, a rival would only move the pose to suit it.
    suspicions = sorted([record.suspicion + _REJECTION, *(other.suspicion for other in others)])
    alone = len(suspicions) > 2 and suspicions[-2] < max(1, 0.3 * suspicions[-1])
    if (belief.doubt < _SLIP_DOUBT and not slippery) or alone:
        return []
    rivals = [Hypothesis(share * _SLIP_WEIGHT, widened(state, *_SLIP))]
    period = belief.sample.stamp - record.sample.stamp
    # A slow sensor has too few readings to refute so bold a rival before it does harm.
    if (belief.doubt > _REVERSED_DOUBT or slippery) and 0 < period < _REVERSED_FOR / 2:
        step, yaw = record.sample.step_to(belief.sample), state.mean.item(YAW)
        steps = _REVERSED_FOR / max(period, 1e-3)
        motions = {
            DISTANCE_SCALE: steps * step.forward * np.array((cos(yaw), sin(yaw), 0.0)),
            TURN_SCALE: steps * np.array((0.0, 0.0, step.turn)),
        }
        rivals += [
            Hypothesis(share * _REVERSED_WEIGHT, _reversed(state, scale, motion))
            for scale, motion in motions.items()
            if hypot(*motion) > _LEAST_MOTION
        ]
    return rivals


def _reversed(state: Estimator, scale: int, motion: np.ndarray) -> Estimator:
    """The state if that scale changed its sign before about this much reported motion."""
    back = 2 * state.mean[scale] * motion
    signs = np.where(np.arange(STATES) == scale, -1.0, 1.0)
    mean, covariance = state.mean * signs, state.covariance * np.outer(signs, signs)
    mean[:3] -= back
    covariance[:3, :3] += np.outer(back, back) / 2
    return widened(state.like(mean, covariance), 0.03, 0.03)
