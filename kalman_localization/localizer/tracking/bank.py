"""A few weighted hypotheses, which collapse to one whenever the data allow."""

from math import hypot, inf
from typing import NamedTuple

import numpy as np

from kalman_localization.filters.equations import merge
from kalman_localization.geometry import Pose, wrap
from kalman_localization.localizer.tracking.estimators import ANGLES, Estimator

MOST_HYPOTHESES = 8
_LIGHTEST = 0.0005
"""Relative to the heaviest."""
SAME_PLACE = (0.5, 0.5)
"""Poses within this (m, rad) are one place."""
_SCALE_VARIANCE, _REOPENED = 0.02**2, 3.0
"""How uncertain a slip leaves the odometry's scales; but each at most doubles their sigma."""


class Hypothesis(NamedTuple):
    weight: float
    state: Estimator
    slipped_at: float = -inf
    """The stamp at which it last took the odometry to be wrong."""

    @property
    def pose(self) -> Pose:
        x, y, yaw = self.state.mean[:3].tolist()
        return x, y, yaw


Bank = tuple[Hypothesis, ...]
"""Heaviest first; the weights sum to one."""


def reduce(hypotheses: list[Hypothesis]) -> Bank:
    """Drop the unlikely, merge the alike and keep the heaviest."""
    if len(hypotheses) == 1:
        return (Hypothesis(1.0, *hypotheses[0][1:]),)
    hypotheses = sorted(hypotheses, key=_lightness)
    least = _LIGHTEST * hypotheses[0].weight
    groups: list[list[Hypothesis]] = []
    for hypothesis in hypotheses:
        if hypothesis.weight < least:
            break
        group = next((group for group in groups if _alike(group[0].state, hypothesis.state)), None)
        if group:
            group.append(hypothesis)
        elif len(groups) < MOST_HYPOTHESES:
            groups.append([hypothesis])
    merged = sorted(map(_merge, groups), key=_lightness)
    total = sum(weight for weight, *_ in merged)
    return tuple(Hypothesis(weight / total, state, slipped_at) for weight, state, slipped_at in merged)


def same_place(a: Pose, b: Pose) -> bool:
    return hypot(a[0] - b[0], a[1] - b[1]) < SAME_PLACE[0] and abs(wrap(a[2] - b[2])) < SAME_PLACE[1]


def summary(bank: Bank) -> tuple[np.ndarray, np.ndarray]:
    """The mean at the heaviest place, and the spread of all hypotheses about it."""
    if len(bank) == 1:
        return bank[0].state.mean, bank[0].state.covariance
    mean, covariance = _moments(list(bank))
    here = [hypothesis for hypothesis in bank if same_place(bank[0].pose, hypothesis.pose)]
    if len(here) == len(bank):
        return mean, covariance
    local = _moments(here)[0]
    offset = mean - local
    offset[2] = wrap(offset[2])
    return local, covariance + np.outer(offset, offset)


def widened(state: Estimator, distance: float, turn: float) -> Estimator:
    """The state after a slip: with these sigmas added to its position and heading.

    The slip will have misled the scales before it was noticed, so they are made ready to be learnt again.
    """
    covariance = state.covariance.copy()
    scales = covariance.diagonal()[3:5]
    reopened = np.clip(_SCALE_VARIANCE - scales, 0.0, _REOPENED * scales)
    covariance[range(5), range(5)] += distance**2, distance**2, turn**2, *reopened
    return state.like(state.mean, covariance)


def _lightness(hypothesis: Hypothesis) -> float:
    return -hypothesis.weight


def _alike(a: Estimator, b: Estimator) -> bool:
    """Whether they are within one sigma."""
    offset = a.mean[:3] - b.mean[:3]
    offset[2] = wrap(offset[2])
    # Judged by the narrower one, or a vague hypothesis would swallow every sharp one near it.
    narrower = min(
        a.covariance[:3, :3], b.covariance[:3, :3], key=lambda matrix: matrix.item(0) + matrix.item(4)
    )
    return bool(offset.dot(np.linalg.solve(narrower, offset)) < 1)


def _moments(group: list[Hypothesis]) -> tuple[np.ndarray, np.ndarray]:
    weights, states, _ = zip(*group, strict=True)
    return merge(weights, [state.mean for state in states], [state.covariance for state in states], ANGLES)


def _merge(group: list[Hypothesis]) -> Hypothesis:
    if len(group) == 1:
        return group[0]
    return Hypothesis(
        sum(each.weight for each in group), group[0].state.like(*_moments(group)), group[0].slipped_at
    )
