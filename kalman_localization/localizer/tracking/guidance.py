"""How the cloud guides the Kalman filter.

The filter is the sharper of the two where the walls pin the pose down. Where they leave it vague, the filter
soon settles on one doorway too early, and the cloud's mean is the better estimate.
"""

import numpy as np

from kalman_localization.filters.arrays import wrap_rows
from kalman_localization.localizer.tracking.cloud import Cloud
from kalman_localization.localizer.tracking.estimators import ANGLES, Estimator
from kalman_localization.models.motion import SCALES

_GRAIN, _GATE = np.diag([0.03, 0.03, 0.02]) ** 2, 6.0
"""A particle agrees with the filter within these squared sigmas, of the filter's covariance plus that one."""
_OVERRULED = 0.2
"""The filter is started afresh from the cloud if less than this share agrees with it."""
_VAGUE = np.diag([0.1, 0.1, 0.05]) ** 2
"""A cloud that is wider than this spans several features of a wall."""


def guided(state: Estimator, cloud: Cloud) -> Estimator:
    """The filter moved towards the cloud's mean, by (C (C + V)^-1)^2 for a cloud of covariance C."""
    offsets = wrap_rows(cloud.states - state.mean[:, None], ANGLES)
    forward = cloud.states[SCALES] > 0
    weights = cloud.weights * (forward == (state.mean[SCALES, None] > 0)).all(axis=0)
    distances = (offsets[:3] * np.linalg.inv(state.covariance[:3, :3] + _GRAIN).dot(offsets[:3])).sum(axis=0)
    if weights.dot(distances < _GATE) < _OVERRULED:
        return _restarted(state, cloud)
    offset, covariance = _moments(offsets, weights)
    spread = covariance[:3, :3]
    inverse = np.linalg.inv(spread + _VAGUE)
    return state.like(
        state.mean + covariance[:, :3] @ (inverse @ spread @ inverse @ offset[:3]), state.covariance
    )


def _restarted(state: Estimator, cloud: Cloud) -> Estimator:
    """From the particles that have the commoner signs: between two signs there is no mean."""
    weights = cloud.weights
    for forward in cloud.states[SCALES] > 0:
        weights = weights * (forward == (weights.dot(forward) > weights.sum() / 2))
    mean, covariance = _moments(cloud.states, weights)
    # One particle may have all the weight, and no spread.
    return state.like(mean, covariance + cloud.covariance + state.covariance / len(weights))


def _moments(states: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    weights = weights / weights.sum()
    mean = states.dot(weights)
    offsets = states - mean[:, None]
    return mean, (offsets * weights).dot(offsets.T)
