"""Does the odometry tell the truth? Compares the motion that it reported with what the walls showed."""

from collections import deque
from math import hypot, sqrt
from typing import NamedTuple

from kalman_localization.geometry import Pose, between, compose, wrap
from kalman_localization.localizer.ordering.odometry_track import Sample
from kalman_localization.localizer.tracking.belief import Belief
from kalman_localization.models.motion import SWING
from kalman_localization.parameters import OdometryParameters

_SPACING = 0.09
"""Poses are kept at least this many seconds apart."""
_SHORT, _LONG = 1.8, 6.0
"""Gross faults show over the first span (s), subtle ones over the second."""
_IN_A_ROW = 3
"""Stamps jitter, so a difference must be seen this many times running, each time between other poses."""
_DISTANCE_SLACK = (0.04, 0.08, 0.035)
_SIDEWAYS_SLACK = (0.1, 0.4, 0.15)
_TURN_SLACK = (0.1, 0.08, 0.15)
"""Sound odometry is off by less than a constant plus shares of the metres travelled and radians turned."""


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
        self._run = 0

    def complaint(self, belief: Belief, settings: OdometryParameters) -> str:
        """Take in a corrected belief. What is wrong, in a clause; empty if nothing is found."""
        sample, best = belief.sample, belief.bank[0]
        if self._short and sample.stamp < self._short[-1].sample.stamp + _SPACING:
            return ''
        x_variance, y_variance, yaw_variance, *_ = best.state.covariance.diagonal().tolist()
        # The point that the robot turns about, which is the one that odometry follows.
        pivot = compose(best.pose, (-best.state.mean.item(SWING), 0.0, 0.0))
        now = _Fix(sample, pivot, x_variance + y_variance, yaw_variance)
        for fixes, span in ((self._short, _SHORT), (self._long, _LONG)):
            fixes.append(now)
            while len(fixes) > 2 and fixes[0].sample.stamp < sample.stamp - span:
                fixes.popleft()
        gross = _compare(self._short[0], now, settings)
        complaint = gross or _compare(self._long[0], now, settings)
        self._run = self._run + 1 if complaint else 0
        if self._run < _IN_A_ROW:
            return ''
        if gross:
            self._long.clear()  # Or the same fault would be reported again over the longer span.
        return complaint


def _compare(then: _Fix, now: _Fix, settings: OdometryParameters) -> str:
    if then.sample.blind != now.sample.blind:
        return ''
    step, (forward, left, turn) = then.sample.step_to(now.sample), between(then.pose, now.pose)

    def slack(terms: tuple[float, float, float], variance: float) -> float:
        return terms[0] + terms[1] * step.travelled + terms[2] * step.turned + sqrt(variance)

    reported = settings.distance_scale * hypot(step.forward, step.left)
    true = hypot(forward, left) * (1 if forward * step.forward + left * step.left >= 0 else -1)
    if abs(true - reported) > slack(_DISTANCE_SLACK, then.position_variance + now.position_variance):
        return f'it reported {reported:.2f} m where the walls show {true:.2f} m'
    turn_error = wrap(turn - settings.turn_scale * step.turn - settings.veer * step.forward)
    if abs(turn_error) > slack(_TURN_SLACK, then.yaw_variance + now.yaw_variance):
        return (
            f'it reported a turn of {step.turn:.2f} rad where the walls show {step.turn + turn_error:.2f} rad'
        )
    sideways = left - settings.distance_scale * step.left
    if abs(sideways) > slack(_SIDEWAYS_SLACK, then.position_variance + now.position_variance):
        return f'the walls show {abs(sideways):.2f} m of sideways motion that it did not report'
    return ''
