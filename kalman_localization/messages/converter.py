"""Odometry, Range and LaserScan messages become readings, or are dropped with the reason."""

from collections.abc import Callable
from difflib import get_close_matches
from math import cos, inf, isfinite, pi, radians, sin, sqrt, tau

import numpy as np

from kalman_localization.geometry import Pose, compose
from kalman_localization.messages.beams import MAX_CLIMB, fan, reach
from kalman_localization.messages.fields import Message, describe_pose, frame_name, planar_pose
from kalman_localization.messages.log import MessageLog
from kalman_localization.messages.mounts import Mount, MountTree
from kalman_localization.models.readings import Odometry, Range, Scan
from kalman_localization.parameters import Parameters

MAX_SPEED = 100.0
"""In m/s and in rad/s."""
MAX_DISTANCE = 1000.0
MAX_SWEEP_SECONDS = 2.0
MAX_BEAMS = 100_000
MAX_SENSORS = 128
MAX_UNMOUNTED = 16
ROLL_CALL_SECONDS = 10.0
"""How long after the first sensor every frame that has parameters should have been heard."""

_ZEROS = (0.0, 0.0, 0.0)
_NO_BEAMS = np.empty(0)
_NOT_YET = Mount.level(_ZEROS)
"""Stands in until odometry names the base frame. Such a reading says only that its sensor is alive."""


class Converter:
    """`now` is the time of arrival in seconds, on any clock. It stands in for a stamp of zero."""

    def __init__(self, parameters: Parameters, warn: Callable[[str], None]) -> None:
        self.log = MessageLog(warn)
        self.odom_frame = frame_name(parameters.odom_frame_id)
        self.base_frame = frame_name(parameters.base_frame_id)
        self.unmounted: frozenset[str] = frozenset()
        """The frames whose messages are being dropped for want of a mount."""
        self._tree = MountTree()
        self._odometry_clock_ahead = 0.0
        self._sensors: set[str] = set()
        self._waiting: dict[str, float] = {}
        self._roll_call_at: float | None = None
        self._use(parameters)

    def set_parameters(self, parameters: Parameters) -> None:
        self._use(parameters)

    def transforms(self, message: Message, static: bool) -> None:
        """Take a tf2_msgs/TFMessage."""
        for stamped in message.transforms:
            if not self._tree.add(stamped, static):
                self.log.drop(
                    'bad transform',
                    f'The transform from {stamped.header.frame_id!r} to {stamped.child_frame_id!r} lacks a '
                    'frame, or holds NaN, an absurd value or no rotation: check its publisher',
                )

    def read_odometry(self, message: Message, now: float) -> Odometry | None:
        pose = planar_pose(message.pose.pose)
        velocity = message.twist.twist
        twist = forward, left, turn = velocity.linear.x, velocity.linear.y, velocity.angular.z
        if pose is None:
            if self._parameters.odometry.source != 'twist':
                self.log.drop(
                    'bad odometry',
                    f'Odometry with {describe_pose(message.pose.pose)} is not a pose. If its driver fills '
                    'in only speeds, set odometry.source to twist',
                )
                return None
            pose = _ZEROS
        if not abs(forward) + abs(left) + abs(turn) <= MAX_SPEED:
            if self._parameters.odometry.source != 'pose':
                self.log.drop(
                    'bad odometry',
                    f'Odometry with speeds ({forward:g}, {left:g}, {turn:g}) cannot be right. If its driver '
                    'fills in only the pose, set odometry.source to pose',
                )
                return None
            twist = _ZEROS
        stamp = self._stamp(message, now)
        self._odometry_clock_ahead = stamp - now
        if self._waiting:
            self._forget_silent_frames(now)
        if self._roll_call_at is None and (self._sensors or self._waiting):
            self._roll_call_at = stamp + ROLL_CALL_SECONDS
        elif self._roll_call_at is not None and stamp > self._roll_call_at:
            self._roll_call_at = inf
            self._name_unheard_frames()

        self.odom_frame = self._odom_frame_id or frame_name(message.header.frame_id) or 'odom'
        child = frame_name(message.child_frame_id)
        self.base_frame = self._base_frame_id or child or self._tree.child_of(self.odom_frame) or 'base_link'
        if child and child != self.base_frame:
            pose, twist = self._move_to_base(child, pose, twist)
        return Odometry(stamp, pose, twist)

    def read_range(self, message: Message, now: float) -> Range | None:
        frame = frame_name(message.header.frame_id)
        low, high, distance = message.min_range, message.max_range, message.range
        mount = self._mount(frame, now)
        if mount is None:
            return None
        if abs(mount.climb) > MAX_CLIMB:
            where = 'floor' if mount.climb < 0 else 'ceiling'
            self.log.note(f'Sensor {frame!r} looks at the {where}, so it is left out')
            return None
        if not self._has_limits(frame, low, high):
            return None
        if self._parameters.sensor(frame).wall:
            valid = max(low, -MAX_DISTANCE) < distance < min(high, MAX_DISTANCE)
        else:
            valid = max(low, 0.0) < distance < min(high, MAX_DISTANCE, reach(mount.height, mount.climb))
            distance *= sqrt(1.0 - mount.climb * mount.climb)
        if not valid or mount is _NOT_YET:
            distance = inf
        cone = message.field_of_view
        if not 0.0 <= cone <= pi:
            cone = self._mend_cone(frame, cone)
        return Range(self._stamp(message, now), frame, mount.pose, distance, cone, high, low < 0.0)

    def read_scan(self, message: Message, now: float) -> Scan | None:
        frame = frame_name(message.header.frame_id)
        low, high = message.range_min, message.range_max
        mount = self._mount(frame, now)
        if mount is None:
            return None
        if abs(mount.rotation[2, 2]) < 0.5:
            self.log.note(f'Lidar {frame!r} sweeps the floor and the ceiling, so it is left out')
            return None
        stamp, ranges = self._stamp(message, now), np.asarray(message.ranges)
        count = len(ranges)
        if count and not self._has_limits(frame, low, high):
            return None
        high = high if 0.0 < high < MAX_DISTANCE else MAX_DISTANCE
        if not count or mount is _NOT_YET:
            return Scan(stamp, frame, mount.pose, _NO_BEAMS, _NO_BEAMS, None, high)

        first = message.angle_min
        increment = message.angle_increment or (message.angle_max - first) / max(count - 1, 1)
        sweep = abs(increment) * (count - 1)
        if not (abs(first) <= 2 * tau and sweep <= 2 * tau and (sweep or count == 1) and count <= MAX_BEAMS):
            self.log.drop(
                'bad scan angles',
                f'A scan from {frame!r} has {count} beams from {first:g} rad in steps of {increment:g} rad: '
                'check its driver',
            )
            return None
        beams = fan(mount, first, increment, count)
        valid = (ranges > min(max(low, 0.0), high)) & (ranges < high)
        if beams.reach is not None:
            valid &= ranges < beams.reach
        hits = valid.nonzero()[0]
        distances = ranges[hits].astype(float)
        if beams.shortening is not None:
            distances *= beams.shortening[hits]
        tick = message.time_increment
        delays = hits * tick if 0.0 < abs(tick) * count <= MAX_SWEEP_SECONDS else None
        return Scan(stamp, frame, mount.pose, beams.angles[hits], distances, delays, high)

    def _use(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._odom_frame_id = frame_name(parameters.odom_frame_id)
        self._base_frame_id = frame_name(parameters.base_frame_id)
        self._given_mounts = {
            frame: Mount.level(s.mount) for frame, s in parameters.sensors.items() if s.mount
        }

    def _stamp(self, message: Message, now: float) -> float:
        stamp = message.header.stamp
        return stamp.sec + stamp.nanosec / 1e9 or now + self._odometry_clock_ahead

    def _move_to_base(self, child: str, pose: Pose, twist: Pose) -> tuple[Pose, Pose]:
        """The motion of the base frame, from that of the frame which the odometry describes."""
        base = self._tree.find(child, self.base_frame)
        if base is None:
            self.log.note(
                f'Odometry describes {child!r} but base_frame_id is {self.base_frame!r}. They are taken to '
                'coincide until TF joins them'
            )
            return pose, twist
        x, y, yaw = base.pose
        forward, left, turn = twist[0] - twist[2] * y, twist[1] + twist[2] * x, twist[2]
        c, s = cos(yaw), sin(yaw)
        return compose(pose, base.pose), (c * forward + s * left, c * left - s * forward, turn)

    def _mount(self, frame: str, now: float) -> Mount | None:
        if not frame:
            self.log.drop('no frame id', 'A range or scan has an empty frame_id: set one in its driver')
            return None
        mount = self._given_mounts.get(frame)
        if mount is None:
            mount = self._tree.find(self.base_frame, frame) if self.base_frame else _NOT_YET
        if mount is None:
            self._wait_for(frame, now)
            return None
        if frame in self._waiting:
            del self._waiting[frame]
            self.unmounted = frozenset(self._waiting)
        if frame not in self._sensors:
            if len(self._sensors) >= MAX_SENSORS:
                self.log.drop(
                    'too many sensors', f'{frame!r} is beyond the limit of {MAX_SENSORS} sensor frames'
                )
                return None
            self._sensors.add(frame)
        return mount

    def _wait_for(self, frame: str, now: float) -> None:
        self.log.drop(
            'no mount',
            f'No transform joins {self.base_frame!r} to {frame!r}: publish one on /tf_static, or set '
            f'sensors.{frame}.mount to [x, y, yaw]',
        )
        if frame in self._waiting or len(self._waiting) < MAX_UNMOUNTED:
            self._waiting[frame] = now
            self.unmounted = frozenset(self._waiting)

    def _forget_silent_frames(self, now: float) -> None:
        """One stray message must not keep the alarm up for ever."""
        timeout = self._parameters.alarm.timeout
        self._waiting = {frame: seen for frame, seen in self._waiting.items() if abs(now - seen) <= timeout}
        self.unmounted = frozenset(self._waiting)

    def _name_unheard_frames(self) -> None:
        """Any frame id is a valid parameter name, so only the messages can show that one is misspelt."""
        heard = self._sensors | self.unmounted
        for frame in sorted(self._parameters.sensors.keys() - heard):
            for nearest in get_close_matches(frame, heard, 1, cutoff=0.0):
                self.log.note(
                    f'Parameters are set under sensors.{frame}, but no sensor had that frame id in the first '
                    f'{ROLL_CALL_SECONDS:g} s. The nearest is {nearest!r}'
                )

    def _has_limits(self, frame: str, low: float, high: float) -> bool:
        if low < high and high > 0.0:
            return True
        self.log.drop(
            'bad range limits',
            f'{frame!r} says that it measures from {low:g} to {high:g} m, so no range of it is valid: set '
            'the limits in its driver',
        )
        return False

    def _mend_cone(self, frame: str, cone: float) -> float:
        if isfinite(cone) and pi < cone <= 180.0:
            self.log.note(f'The field_of_view of {frame!r} is above pi, so it is taken to be in degrees')
            return radians(cone)
        self.log.note(f'The field_of_view of {frame!r} is not an angle, so it is taken to be a thin beam')
        return 0.0
