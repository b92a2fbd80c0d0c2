"""How the cloud guides the Kalman filter.

The filter is the sharper of the two where the walls pin the pose down. Where they leave it vague, the filter
jumps to whichever doorway fits the last reading, and the cloud's mean is the better estimate.
"""

import numpy as np

from kalman_localization.filters.arrays import inverse, wrap_rows
from kalman_localization.geometry import wrap
from kalman_localization.localizer.tracking.estimators import ANGLES, Estimator
from kalman_localization.localizer.tracking.particles import Cloud

_GRAIN, _GATE = np.diag([0.03, 0.03, 0.02]) ** 2, 6.0
"""A particle agrees with the filter within these squared sigmas, of the filter's covariance plus that one."""
_OVERRULED = 0.2
"""The filter is started afresh from the cloud if less than this share agrees with it."""
_VAGUE = np.eye(3) * 0.1**2
"""A cloud that is wider than this (m, rad) spans several features of a wall."""


def restrained(prior: Estimator, posterior: Estimator, cloud: Cloud) -> Estimator:
    """A correction of the filter, less the share K of its move that is for the cloud to make.

    The covariance falls in full. Left wide, it would let the next reading throw the filter further.
    """
    move = posterior.mean[:3] - prior.mean[:3]
    move[2] = wrap(move[2])
    return posterior.like(posterior.mean - _gain(cloud).dot(move), posterior.covariance)


def guided(state: Estimator, cloud: Cloud) -> Estimator:
    """The filter moved towards the cloud's mean, by the share K.

    The move may be the cloud's error and not the filter's, so it adds to the covariance.
    """
    offsets = wrap_rows(cloud.states - state.mean[:, None], ANGLES)
    distances = (offsets[:3] * inverse(state.covariance[:3, :3] + _GRAIN)[0].dot(offsets[:3])).sum(axis=0)
    offset = offsets.dot(cloud.weights)
    if cloud.weights.dot(distances < _GATE) < _OVERRULED:
        # One particle may have all the weight, and no spread.
        return state.like(
            state.mean + offset, cloud.spread + cloud.covariance + state.covariance / len(cloud.weights)
        )
    shift = _gain(cloud).dot(offset[:3])
    return state.like(state.mean + shift, state.covariance + np.outer(shift, shift))


def _gain(cloud: Cloud) -> np.ndarray:
    """K = (C (C + V)^-1)^2, for a cloud of covariance C: from a move of the pose to one of the state."""
    root = cloud.spread[:, :3].dot(inverse(cloud.spread[:3, :3] + _VAGUE)[0])
    return root.dot(root[:3])
