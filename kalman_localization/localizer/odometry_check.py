"""Does the odometry tell the truth? Compares the motion that it reported with the motion that the walls showed."""

from collections import deque
from math import hypot, sqrt
from typing import NamedTuple

from kalman_localization.geometry import Pose, between, wrap
from kalman_localization.localizer.odometry_track import Sample
from kalman_localization.parameters import OdometryParameters

_SPACING = 0.15
_SPANS = (3, 9, 30)
"""Poses are kept this many seconds apart, and each is compared with those this many places before it."""


class _Fix(NamedTuple):
    sample: Sample
    pose: Pose
    position_variance: float
    yaw_variance: float


class OdometryCheck:
    """It goes by the calibration in the parameters, never the learnt one, which would absorb a fault."""

    def __init__(self) -> None:
        self._fixes: deque[_Fix] = deque(maxlen=max(_SPANS) + 1)

    def clear(self) -> None:
        self._fixes.clear()

    def due(self, stamp: float) -> bool:
        return not self._fixes or stamp >= self._fixes[-1].sample.stamp + _SPACING

    def complaint(
        self, sample: Sample, pose: Pose, variances: list[float], settings: OdometryParameters
    ) -> str:
        """Take in a corrected pose. What is wrong, in a clause; empty if nothing is."""
        now = _Fix(sample, pose, variances[0] + variances[1], variances[2])
        self._fixes.append(now)
        for span in _SPANS:
            then = self._fixes[max(len(self._fixes) - 1 - span, 0)]
            if then.sample.blind != sample.blind:
                continue
            step, (forward, left, turn) = then.sample.step_to(sample), between(then.pose, pose)
            reported = settings.distance_scale * hypot(step.forward, step.left)
            true = hypot(forward, left) * (1 if forward * step.forward + left * step.left >= 0 else -1)
            turn_error = wrap(turn - settings.turn_scale * step.turn - settings.veer * step.forward)
            distance_slack = 0.06 + 0.15 * step.travelled + 0.1 * step.turned
            turn_slack = 0.12 + 0.2 * step.turned + 0.15 * step.travelled
            if abs(true - reported) > distance_slack + sqrt(then.position_variance + now.position_variance):
                return f'it reported {reported:.2f} m where the walls show {true:.2f} m'
            if abs(turn_error) > turn_slack + 2 * sqrt(then.yaw_variance + now.yaw_variance):
                return f'it reported a turn of {step.turn:.2f} rad where the walls show {step.turn + turn_error:.2f} rad'
        return ''
