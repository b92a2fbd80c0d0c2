"""Particles in which the odometry has the wrong sign, for its distance or for its turn."""

import numpy as np

from kalman_localization.localizer.ordering.odometry_track import Sample

_UNDER_WAY, _AT_A_HALT = 0.001, 0.1
"""The chances, at each stride, that a sign goes wrong. Encoders that cannot tell forward from back get the
distance's wrong as the robot sets off."""
_RIGHTS_ITSELF = 0.05
"""The chance, at each stride under way, that a sign comes right. At a halt it is even."""
_UNPROVEN, _PROOF = 0.6, 0.8
"""A wrong sign keeps this share of its weight at each stride, so that it lives only on evidence; until the
distance's has once had the second share of the cloud."""
_TRIED = 0.03
"""The least share of the particles that try each wrong sign, however unlikely it is."""
_HALT = 0.17
"""Below this speed (m/s) a robot may be changing direction."""


def is_halt(start: Sample, end: Sample) -> bool:
    return end.travelled - start.travelled < _HALT * (end.stamp - start.stamp)


def is_proven(scales: np.ndarray, weights: np.ndarray) -> bool:
    return bool(weights.dot(scales[0] < 0) > _PROOF)


def reverse_some(scales: np.ndarray, halted: bool, proven: bool, random: np.random.Generator) -> np.ndarray:
    """Flip signs in place, in a row of distance scales and one of turn scales. Returns prior weights."""
    goes_wrong = np.array([[_AT_A_HALT if halted else _UNDER_WAY], [_UNDER_WAY]])
    comes_right = np.array([[1 / 2 if halted else _RIGHTS_ITSELF], [_RIGHTS_ITSELF]])
    upkeep = np.array([[1.0 if proven else _UNPROVEN], [_UNPROVEN]])
    tried, was_right = np.maximum(goes_wrong, _TRIED), scales > 0
    scales[random.random(scales.shape) < np.where(was_right, tried, comes_right)] *= -1
    return np.where(scales > 0, 1.0, np.where(was_right, goes_wrong / tried, upkeep)).prod(axis=0)
