"""The path that odometry reports, made continuous: the motion between any two moments."""

from bisect import bisect_left
from math import cos, hypot, sin
from typing import NamedTuple

from kalman_localization.geometry import Pose, between, wrap
from kalman_localization.models.motion import Step
from kalman_localization.models.readings import Odometry

# The path is kept at least as long as TF keeps its transforms, for a pose that is given in the past (s).
KEPT_SECONDS = 10.0
# Within this path length the robot stands still, and within it of zero a driver has restarted.
STILL = 0.01
# A step is a jump if it is this much further (m, rad) than the robot can have moved...
_JUMP_SLACK = (0.3, 0.7)
# ...at this much more (m/s, rad/s) than twice its last speed.
_SPEED_SLACK = (1.5, 5.0)
# No twist is believed beyond this (m/s or rad/s).
_FASTEST = 30.0
# Over a longer gap than this (s), speeds say nothing.
_LONGEST_TWIST = 4.0
# Below this share of its usual speed, a robot may be changing direction.
_CRAWL = 1 / 3
# The usual speed is an average over the last metre, in which no step counts for more than this (m).
_LONGEST_STEP = 0.1
# Two steps of a steady drive differ by less than this share.
_ALIKE = 1 / 3


class Sample(NamedTuple):
    """A moment on the path. Only differences between samples mean anything."""

    stamp: float
    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0
    """Not wrapped."""
    travelled: float = 0.0
    turned: float = 0.0
    blind: float = 0.0
    """Seconds that passed without odometry, or across a jump in it."""
    crawled: float = 0.0
    """Metres travelled at a crawl."""

    @property
    def pose(self) -> Pose:
        return self.x, self.y, self.yaw

    @property
    def path(self) -> float:
        """The path length, counting a radian as a metre. It says how much the view has changed."""
        return self.travelled + self.turned

    def step_to(self, later: 'Sample') -> Step:
        """The motion from here to there. It may be a step back, which adds noise like any other."""
        _, x, y, yaw, travelled, turned, _, _ = self
        c, s, dx, dy = cos(yaw), sin(yaw), later.x - x, later.y - y
        return Step(
            c * dx + s * dy,
            c * dy - s * dx,
            later.yaw - yaw,
            abs(later.travelled - travelled),
            abs(later.turned - turned),
        )

    def after(self, stamp: float, motion: Pose, is_crawl: bool = False) -> 'Sample':
        _, x, y, yaw, travelled, turned, blind, crawled = self
        forward, left, turn = motion
        c, s = cos(yaw), sin(yaw)
        x, y = x + c * forward - s * left, y + s * forward + c * left
        way = hypot(forward, left)
        return Sample(
            stamp, x, y, yaw + turn, travelled + way, turned + abs(turn), blind, crawled + way * is_crawl
        )


class OdometryTrack:
    """Turns odometry messages, in the order of their stamps, into samples; and keeps the recent ones."""

    def __init__(self, first: Odometry, source: str) -> None:
        self.message = first
        """The latest."""
        self.latest = Sample(first.stamp)
        self._samples, self._stamps = [self.latest], [first.stamp]
        self._learning = source == 'auto'
        self._has_position = source in ('pose', 'tf')
        self._has_heading = self._has_position or source == 'speed_heading'
        self._speeds, self._usual_speed = (0.0, 0.0, 0.0), 0.0
        self._before_jump: tuple[Odometry, Sample] | None = None

    def add(self, message: Odometry) -> None:
        """Extend the path. Across a jump in the reported pose, the robot is taken to have kept its speed."""
        previous, start, before_jump = self.message, self.latest, self._before_jump
        self.message, self._before_jump = message, None
        if start.stamp > previous.stamp:  # Scans have carried the pose across a silence.
            if message.stamp > start.stamp:
                self._append(start._replace(stamp=message.stamp))
            return
        jumped = self._jumped(previous, message)
        if jumped and before_jump and not self._jumped(before_jump[0], message):
            previous, start = before_jump  # That was no restart of the driver, but one bad message.
            del self._samples[-1], self._stamps[-1]
            jumped = False
        elif jumped and before_jump:
            jumped = not _steady(before_jump[0], previous, message)
        interval, speed = message.stamp - previous.stamp, hypot(*self._speeds[:2])
        if jumped:
            self._before_jump = previous, start
            motion = _arc(self._speeds, self._speeds[2] * interval, interval)
            start = start._replace(blind=start.blind + interval)
        else:
            motion = self._motion(previous, message, interval)
            self._speeds = (motion[0] / interval, motion[1] / interval, motion[2] / interval)
        speed = (speed + hypot(*self._speeds[:2])) / 2  # Stamps jitter.
        self._usual_speed += (speed - self._usual_speed) * min(speed * interval, _LONGEST_STEP)
        self._append(start.after(message.stamp, motion, speed < _CRAWL * self._usual_speed))

    def coast(self, stamp: float) -> None:
        """Extend the path in time alone, because odometry is silent."""
        self._before_jump = None
        self._append(self.latest._replace(stamp=stamp, blind=self.latest.blind + stamp - self.latest.stamp))

    def at(self, stamp: float) -> Sample:
        """The path at a moment. Outside the samples, the nearest one."""
        if stamp >= self.latest.stamp:
            return self.latest
        index = bisect_left(self._stamps, stamp)
        after = self._samples[index]
        if index == 0 or after.stamp == stamp:
            return after
        before = self._samples[index - 1]
        share = (stamp - before.stamp) / (after.stamp - before.stamp)
        return Sample._make([a + share * (b - a) for a, b in zip(before, after, strict=True)])

    def forget_before(self, stamp: float) -> None:
        stamp = min(stamp, self.latest.stamp - KEPT_SECONDS)
        stale = min(bisect_left(self._stamps, stamp) - 1, len(self._stamps) - 2)
        if stale > 0:
            del self._samples[:stale], self._stamps[:stale]

    def _append(self, sample: Sample) -> None:
        self.latest = sample
        self._samples.append(sample)
        self._stamps.append(sample.stamp)

    def _motion(self, previous: Odometry, message: Odometry, interval: float) -> Pose:
        """A field that has never changed is taken to be one that the driver does not fill in."""
        if self._learning:
            self._has_position = self._has_position or message.pose[:2] != previous.pose[:2]
            self._has_heading = self._has_heading or message.pose[2] != previous.pose[2]
        if self._has_position:
            return between(previous.pose, message.pose)
        forward, left, rate = message.twist
        believable = hypot(forward, left) < _FASTEST and abs(rate) < _FASTEST
        twist = message.twist if believable else self._speeds
        turn = wrap(message.pose[2] - previous.pose[2]) if self._has_heading else twist[2] * interval
        return _arc(twist, turn, interval)

    def _jumped(self, previous: Odometry, message: Odometry) -> bool:
        interval = message.stamp - previous.stamp
        (x0, y0, yaw0), (x, y, yaw) = previous.pose, message.pose
        distance, turn = hypot(x - x0, y - y0), abs(wrap(yaw - yaw0))
        if distance < _JUMP_SLACK[0] and turn < _JUMP_SLACK[1]:
            return False
        if hypot(x, y, yaw) < STILL and distance > _JUMP_SLACK[0] + 2 * hypot(*self._speeds[:2]) * interval:
            return True
        speed = min(max(hypot(*self._speeds[:2]), hypot(*message.twist[:2])), _FASTEST)
        return (
            distance > _JUMP_SLACK[0] + (2 * speed + _SPEED_SLACK[0]) * interval
            or turn > _JUMP_SLACK[1] + (2 * abs(self._speeds[2]) + _SPEED_SLACK[1]) * interval
        )


def _steady(first: Odometry, second: Odometry, third: Odometry) -> bool:
    """Whether two steps are alike and possible, so that the robot is fast and its pose is not jumping."""
    one, other = (complex(*between(a.pose, b.pose)[:2]) for a, b in ((first, second), (second, third)))
    return abs(other - one) < _ALIKE * abs(one) and abs(other) < _FASTEST * (third.stamp - second.stamp)


def _arc(twist: tuple[float, float, float], turn: float, interval: float) -> Pose:
    """The motion at a steady speed and turn rate."""
    if interval > _LONGEST_TWIST:
        return 0.0, 0.0, 0.0
    half = turn / 2
    chord = (
        complex(twist[0], twist[1])
        * interval
        * complex(cos(half), sin(half))
        * (sin(half) / half if half else 1)
    )
    return chord.real, chord.imag, turn
