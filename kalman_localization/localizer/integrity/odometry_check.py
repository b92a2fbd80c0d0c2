"""Compares the motion that odometry reported with what the walls showed, to explain a misfit."""

from collections import deque
from math import hypot, sqrt
from typing import NamedTuple

import numpy as np

from kalman_localization.geometry import Pose, between, compose, wrap
from kalman_localization.localizer.ordering.odometry_track import Sample
from kalman_localization.localizer.tracking.estimators import Estimator, pose_of
from kalman_localization.localizer.tracking.lidar import MIN_INTERVAL
from kalman_localization.models.motion import SWING
from kalman_localization.parameters import OdometryParameters

# Gross faults show over this time (s).
_SHORT_SPAN = 1.8
# Subtle faults show over this time (s).
_LONG_SPAN = 6.0
# Stamps jitter, so a difference must be seen this many times running, each time between other poses.
_IN_A_ROW = 3
# Sound odometry is off by less than a constant, plus a share of the metres travelled, plus a share of the
# radians turned. The rows are for the distance and for the turn. Fitted.
_TOLERANCES = np.array([(0.04, 0.08, 0.035), (0.1, 0.08, 0.15)])


class _Fix(NamedTuple):
    sample: Sample
    pose: Pose
    position_variance: float
    yaw_variance: float


class OdometryCheck:
    """It goes by the scales and veer in the parameters, never the learnt ones, which would absorb a fault."""

    def __init__(self) -> None:
        self._short: deque[_Fix] = deque()
        self._long: deque[_Fix] = deque()
        self._run, self.complaint = 0, ''
        """What is wrong with the odometry, as a clause. It is empty if nothing is."""

    def add(self, sample: Sample, state: Estimator, settings: OdometryParameters) -> None:
        """Take in the state after a correction."""
        if self._short and sample.stamp < self._short[-1].sample.stamp + MIN_INTERVAL:
            return
        x_variance, y_variance, yaw_variance, *_ = state.covariance.diagonal().tolist()
        # Odometry follows the point that the robot turns about.
        pivot = compose(pose_of(state), (-state.mean.item(SWING), 0.0, 0.0))
        now = _Fix(sample, pivot, x_variance + y_variance, yaw_variance)
        for fixes, span in ((self._short, _SHORT_SPAN), (self._long, _LONG_SPAN)):
            fixes.append(now)
            while len(fixes) > 2 and fixes[0].sample.stamp < sample.stamp - span:
                fixes.popleft()
        gross = _compare(self._short[0], now, settings)
        complaint = gross or _compare(self._long[0], now, settings)
        self._run = self._run + 1 if complaint else 0
        self.complaint = complaint if self._run >= _IN_A_ROW else ''
        if gross and self.complaint:
            self._long.clear()  # Otherwise the same fault would be reported again over the longer span.


def _compare(then: _Fix, now: _Fix, settings: OdometryParameters) -> str:
    if then.sample.blind != now.sample.blind:
        return ''
    step, (forward, left, turn) = then.sample.step_to(now.sample), between(then.pose, now.pose)
    distance_slack, turn_slack = _TOLERANCES.dot((1.0, step.travelled, step.turned)).tolist()
    position_sigma = sqrt(then.position_variance + now.position_variance)
    reported = settings.distance_scale * hypot(step.forward, step.left)
    true = hypot(forward, left) * (1 if forward * step.forward + left * step.left >= 0 else -1)
    if abs(true - reported) > distance_slack + position_sigma:
        return f'it reported {reported:.2f} m where the walls show {true:.2f} m'
    turn_error = wrap(turn - settings.turn_scale * step.turn - settings.veer * step.forward)
    if abs(turn_error) > turn_slack + sqrt(then.yaw_variance + now.yaw_variance):
        return (
            f'it reported a turn of {step.turn:.2f} rad where the walls show {step.turn + turn_error:.2f} rad'
        )
    sideways = abs(left - settings.distance_scale * step.left)
    if sideways > turn_slack + step.travelled / 3 + position_sigma:
        return f'the walls show {sideways:.2f} m of sideways motion that it did not report'
    return ''
