"""How the cloud guides the Kalman filter.

The filter is the sharper of the two where the walls pin the pose down. Where they leave it vague, the filter
soon settles on one doorway too early, and the cloud's mean is the better estimate.
"""

import numpy as np

from kalman_localization.filters.arrays import wrap_rows
from kalman_localization.localizer.tracking.cloud import Cloud
from kalman_localization.localizer.tracking.estimators import ANGLES, Estimator

_GRAIN, _GATE = np.diag([0.03, 0.03, 0.02]) ** 2, 6.0
"""A particle agrees with the filter within these squared sigmas, of the filter's covariance plus that one."""
_OVERRULED = 0.2
"""The filter is started afresh from the cloud if less than this share agrees with it."""
_VAGUE = np.diag([0.1, 0.1, 0.05]) ** 2
"""A cloud that is wider than this spans several features of a wall."""


def guided(state: Estimator, cloud: Cloud) -> Estimator:
    """The filter moved towards the cloud's mean, by (C (C + V)^-1)^2 for a cloud of covariance C.

    The move may be the cloud's error and not the filter's, so it adds to the covariance.
    """
    offsets = wrap_rows(cloud.states - state.mean[:, None], ANGLES)
    distances = (offsets[:3] * np.linalg.inv(state.covariance[:3, :3] + _GRAIN).dot(offsets[:3])).sum(axis=0)
    offset = offsets.dot(cloud.weights)
    covariance = (offsets * cloud.weights).dot(offsets.T) - np.outer(offset, offset)
    if cloud.weights.dot(distances < _GATE) < _OVERRULED:
        # One particle may have all the weight, and no spread.
        return state.like(
            state.mean + offset, covariance + cloud.covariance + state.covariance / len(cloud.weights)
        )
    spread = covariance[:3, :3]
    inverse = np.linalg.inv(spread + _VAGUE)
    shift = covariance[:, :3] @ (inverse @ spread @ inverse @ offset[:3])
    return state.like(state.mean + shift, state.covariance + np.outer(shift, shift))
