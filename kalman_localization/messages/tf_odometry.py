"""Odom to base as TF has it. That may differ from the odometry topic, or be the only odometry there is."""

from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterable

from kalman_localization.geometry import Pose, compose, invert, wrap
from kalman_localization.localizer.outputs import Estimate
from kalman_localization.messages.mounts import MountTree
from kalman_localization.models.readings import Odometry

_KEPT = 2.0
"""Seconds. TF that is further than this from the estimate is taken to be on another clock."""
_MOST_KEPT = 2000
_SAME = 1e-6
"""Seconds, metres or radians."""


def odometry_link(tree: MountTree, frames: Iterable[str], expected: str) -> tuple[str, str] | None:
    """The moving transform above these frames that is odom to base, as its parent and its child.

    The parent is the `expected` frame, or failing that one with "odom" in its name.
    """
    links = [link for frame in frames for link in tree.moving_links_above(frame)]
    named = [link for link in links if link[0] == expected] or [link for link in links if 'odom' in link[0]]
    return named[0] if named else None


class TfOdometry:
    """The last seconds of the transform."""

    def __init__(self) -> None:
        self.readings: deque[Odometry] = deque(maxlen=_MOST_KEPT)
        self._estimates: deque[Estimate] = deque(maxlen=_MOST_KEPT)

    def add(self, reading: Odometry) -> None:
        _remember(self.readings, reading)

    def map_to_odom(self, estimate: Estimate) -> Pose:
        """What makes map to base on TF equal to the estimate (REP 105). Give it each estimate in turn.

        TF comes a little after the odometry that it was made from, so this takes the newest estimate that TF
        has caught up with.
        """
        _remember(self._estimates, estimate)
        if not self.readings:
            return estimate.map_to_odom
        newest = self.readings[-1]
        covered = bisect_right(self._estimates, newest.stamp + _SAME, key=_stamp)
        if not covered or estimate.stamp < self.readings[0].stamp:
            return compose(estimate.pose, invert(newest.pose))
        paired = self._estimates[covered - 1]
        on_tf = self.at(paired.stamp)
        if all(abs(a - b) < _SAME for a, b in zip(on_tf, paired.odometry_pose, strict=True)):
            return estimate.map_to_odom  # TF repeats the topic, so there is no need to wait for it.
        return compose(paired.pose, invert(on_tf))

    def at(self, stamp: float) -> Pose:
        """Interpolated; outside the readings, of which there must be one, the nearest."""
        index = min(bisect_left(self.readings, stamp, key=_stamp), len(self.readings) - 1)
        after = self.readings[index]
        if not index or after.stamp <= stamp:
            return after.pose
        before = self.readings[index - 1]
        share = (stamp - before.stamp) / (after.stamp - before.stamp)
        (x0, y0, yaw0), (x, y, yaw) = before.pose, after.pose
        return x0 + share * (x - x0), y0 + share * (y - y0), wrap(yaw0 + share * wrap(yaw - yaw0))


def _stamp(item: Odometry | Estimate) -> float:
    return item.stamp


def _remember(history: deque, item: Odometry | Estimate) -> None:
    """Keeps the stamps increasing, even when the clock goes back."""
    while history and history[-1].stamp >= item.stamp:
        history.pop()
    history.append(item)
    while history[0].stamp < item.stamp - _KEPT:
        history.popleft()
