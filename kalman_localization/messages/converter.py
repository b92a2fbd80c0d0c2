"""Odometry, TF, Range and LaserScan messages become readings, or are dropped with the reason."""

from collections.abc import Callable, Hashable
from difflib import get_close_matches
from math import cos, inf, isfinite, pi, radians, sin, tau

import numpy as np

from kalman_localization.geometry import Pose, compose
from kalman_localization.messages.beams import MAX_CLIMB, fan
from kalman_localization.messages.echoes import MAX_DISTANCE, NOTHING, Ranger
from kalman_localization.messages.fields import (
    Message,
    describe_pose,
    frame_name,
    planar,
    planar_pose,
    seconds_of,
)
from kalman_localization.messages.log import MessageLog
from kalman_localization.messages.mounts import Mount, MountTree
from kalman_localization.messages.tf_odometry import TfOdometry, odometry_link
from kalman_localization.messages.twins import Twins
from kalman_localization.models.readings import Odometry, Range, Scan
from kalman_localization.parameters import Parameters

MAX_SPEED = 100.0
"""In m/s and in rad/s."""
MAX_SWEEP_SECONDS = 2.0
MAX_BEAMS = 100_000
MAX_SENSORS = 128
MAX_UNMOUNTED = 16
ROLL_CALL_SECONDS = 10.0
"""How long after the first sensor every frame that has parameters should have been heard."""
TOPIC_WAIT = 1.0
"""Seconds of odometry on TF after which the odometry topic is no longer waited for."""

_ULTRASOUND, _USUAL_CONE = 0, 0.3
"""A radiation type, and a cone (rad)."""
_ZEROS = (0.0, 0.0, 0.0)
_USUAL_BASES = ('base_link', 'base_footprint')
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
        source = parameters.odometry.source
        self.odometry_on_tf: bool | None = None if source == 'auto' else source == 'tf'
        """None until one of the two has given odometry. That one is then kept, as their origins differ."""
        self.tf_odometry = TfOdometry()
        self._tree = MountTree()
        self._link: tuple[str, str] | None = None
        self._link_known_for: object = None
        self._expected_odom = self.odom_frame or 'odom'
        self._twins = Twins()
        self._rangers: dict[str, Ranger] = {}
        self._odometry_clock_ahead = 0.0
        self._sensors: set[str] = set()
        self._waiting: dict[str, float] = {}
        self._roll_call_at: float | None = None
        self._use(parameters)

    def set_parameters(self, parameters: Parameters) -> None:
        self._use(parameters)

    def wants_transform(self, child_frame_id: str) -> bool:
        """False for the wheels, arms and other robots that make /tf busy."""
        child, link = frame_name(child_frame_id), self._odometry_link()
        return self._tree.matters(child) or (link is not None and child == link[1])

    def read_transforms(self, message: Message, static: bool, now: float = 0.0) -> list[Odometry]:
        """Take a tf2_msgs/TFMessage. Returns the odometry in it, if the odometry is on TF."""
        taken = []
        for stamped in message.transforms:
            if self._tree.add(stamped, static):
                taken.append(stamped)
            else:
                self.log.drop(
                    'bad transform',
                    f'The transform from {stamped.header.frame_id!r} to {stamped.child_frame_id!r} lacks a '
                    'frame, or holds NaN, an absurd value or no rotation: check its publisher',
                )
        if static or not (link := self._odometry_link()):
            return []
        ours = [stamped for stamped in taken if frame_name(stamped.child_frame_id) == link[1]]
        return [reading for stamped in ours for reading in self._read_link(stamped, *link, now)]

    def read_odometry(self, message: Message, now: float) -> Odometry | None:
        if self.odometry_on_tf:
            return None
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
        self.odometry_on_tf = False
        stamp = self._stamp(message, now)
        self._keep_time(stamp, now)
        odom, child = frame_name(message.header.frame_id) or 'odom', frame_name(message.child_frame_id)
        self.odom_frame = self._expected_odom = self._odom_frame_id or odom
        self.base_frame = self._base_frame_id or child or self._tree.child_of(self.odom_frame) or 'base_link'
        if link := self._odometry_link():
            self.odom_frame = link[0]
        if child and child != self.base_frame:
            pose, twist = self._move_to_base(child, pose, twist)
        return Odometry(stamp, pose, twist)

    def read_range(self, message: Message, now: float, topic: str = '') -> Range | None:
        frame = frame_name(message.header.frame_id)
        low, high = message.min_range, message.max_range
        mount = self._mount(frame, now)
        if mount is None:
            return None
        if abs(mount.climb) > MAX_CLIMB:
            where = 'floor' if mount.climb < 0 else 'ceiling'
            self.log.leave_out(f'Sensor {frame!r} looks at the {where}, so it is left out')
            return None
        stamp = self._stamp(message, now)
        if not (0.0 <= low == high < inf or self._has_limits(frame, low, high)):
            return None
        if self._is_copy(frame, topic, stamp):
            return None
        if frame not in self._rangers:
            self._rangers[frame] = Ranger(frame, self.log)
        sensor = self._parameters.sensor(frame)
        echo = NOTHING if mount is _NOT_YET else self._rangers[frame].read(message, sensor, mount)
        cone = message.field_of_view
        if not 0.0 <= cone <= pi:
            cone = self._mend_cone(frame, cone)
        elif cone == low == high == 0.0 and getattr(message, 'radiation_type', None) == _ULTRASOUND:
            self.log.note(f'{frame!r} gives no field_of_view, so it is taken for a common sonar')
            cone = _USUAL_CONE
        return Range(stamp, frame, mount.pose, echo.distance, cone, echo.max_range, low < 0.0, echo.min_range)

    def read_scan(self, message: Message, now: float, topic: str = '') -> Scan | None:
        frame = frame_name(message.header.frame_id)
        low, high = message.range_min, message.range_max
        mount = self._mount(frame, now)
        if mount is None:
            return None
        if abs(mount.rotation[2, 2]) < 0.5:
            self.log.leave_out(f'Lidar {frame!r} sweeps the floor and the ceiling, so it is left out')
            return None
        stamp, ranges = self._stamp(message, now), np.asarray(message.ranges)
        count = len(ranges)
        if count and not self._has_limits(frame, low, high):
            return None
        if count and self._is_copy(frame, topic, (stamp, message.angle_min), hash(ranges.tobytes())):
            return None
        nearest, furthest = self._parameters.lidar_limits(frame)
        high = min(high if 0.0 < high < MAX_DISTANCE else MAX_DISTANCE, furthest)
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
        valid = (ranges > min(max(low, nearest), high)) & (ranges < high)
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
        return seconds_of(message.header.stamp) or now + self._odometry_clock_ahead

    def _keep_time(self, stamp: float, now: float) -> None:
        """Odometry is the clock."""
        self._odometry_clock_ahead = stamp - now
        if self._waiting:
            self._forget_silent_frames(now)
        if self._roll_call_at is None and (self._sensors or self._waiting):
            self._roll_call_at = stamp + ROLL_CALL_SECONDS
        elif self._roll_call_at is not None and stamp > self._roll_call_at:
            self._roll_call_at = inf
            self._name_unheard_frames()

    def _odometry_link(self) -> tuple[str, str] | None:
        """Odom to base on TF. Until the base is known, it is looked for above the sensors."""
        known = self._tree.shape, self._expected_odom, self.base_frame, len(self._sensors)
        if known != self._link_known_for:
            frames = [self.base_frame] if self.base_frame else [*sorted(self._sensors), *_USUAL_BASES]
            link = odometry_link(self._tree, frames, self._expected_odom)
            self._link = link if link and self._odom_frame_id in ('', link[0]) else None
            self._link_known_for = known
        return self._link

    def _read_link(self, stamped: Message, odom: str, child: str, now: float) -> list[Odometry]:
        pose = planar(stamped.transform.translation, stamped.transform.rotation)
        if pose is None:
            return []
        base = self.base_frame or child
        if child != base:
            pose, _ = self._move_to_base(child, pose, _ZEROS)
        reading, recent = Odometry(self._stamp(stamped, now), pose, _ZEROS), self.tf_odometry.readings
        self.tf_odometry.add(reading)
        readings = [reading]
        if self.odometry_on_tf is None and reading.stamp - recent[0].stamp >= TOPIC_WAIT:
            self.odometry_on_tf, readings = True, list(recent)
        if not self.odometry_on_tf:
            return []
        self.odom_frame, self.base_frame = odom, base
        self._keep_time(reading.stamp, now)
        return readings

    def _is_copy(self, frame: str, topic: str, *marks: Hashable) -> bool:
        original = self._twins.original(frame, topic, *marks)
        if original is not None:
            self.log.note(
                f'{" and ".join(sorted((original, topic)))} carry the same readings of {frame!r}, so each is '
                'used once, from the topic that has it first. List only one in scan_topics or range_topics'
            )
        return original is not None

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
