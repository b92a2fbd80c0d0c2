"""Messages of odometry, TF, sensors and fixes become readings, or are dropped with the reason."""

from collections.abc import Callable
from math import cos, sin

import numpy as np

from kalman_localization.geometry import Pose, compose
from kalman_localization.messages.fields import (
    Message,
    describe_pose,
    frame_name,
    planar,
    planar_pose,
    seconds_of,
)
from kalman_localization.messages.fixes import read_fix
from kalman_localization.messages.log import MessageLog
from kalman_localization.messages.mounts import Mount, MountTree
from kalman_localization.messages.odometry_sources import OdometrySources
from kalman_localization.messages.sensor_frames import SensorFrames
from kalman_localization.messages.sensors import SensorReader
from kalman_localization.messages.tf_odometry import TfOdometry, odometry_link
from kalman_localization.models.readings import Odometry, PoseFix, Range, Scan
from kalman_localization.parameters import Parameters

MAX_SPEED = 100.0
"""In m/s and in rad/s."""
TOPIC_WAIT = 1.0
"""Seconds of odometry on TF after which the odometry topic is no longer waited for."""

_ZEROS = (0.0, 0.0, 0.0)
_USUAL_BASES = ('base_link', 'base_footprint')


class Converter:
    """Reads odometry and TF, which give the sensors' messages their base frame, their mounts and their clock.

    `now` is the time of arrival in seconds, on any clock. It stands in for a stamp of zero.
    """

    def __init__(self, parameters: Parameters, warn: Callable[[str], None]) -> None:
        self.log = MessageLog(warn)
        self.odom_frame = frame_name(parameters.odom_frame_id)
        self.base_frame = frame_name(parameters.base_frame_id)
        source = parameters.odometry.source
        self.odometry_on_tf: bool | None = None if source == 'auto' else source == 'tf'
        """None until one of the two has given odometry. That one is then kept, as their origins differ."""
        self.tf_odometry = TfOdometry()
        self._on_topic = OdometrySources('The odometry topic', self.log)
        self._on_tf = OdometrySources('Odom to base on TF', self.log)
        self._tree = MountTree()
        self.sensor_frames = SensorFrames(parameters, self._tree, self.log)
        self._sensors = SensorReader(parameters, self.log)
        self._link: tuple[str, str] | None = None
        self._link_known_for: object = None
        self._expected_odom = self.odom_frame or 'odom'
        self._odometry_clock_ahead = 0.0
        self._use(parameters)

    @property
    def unmounted(self) -> frozenset[str]:
        return self.sensor_frames.unmounted

    @property
    def notes(self) -> list[str]:
        """What is assumed, left out or amiss, a sentence each."""
        passing = *self.sensor_frames.implausible.values(), self._on_topic.note, self._on_tf.note
        return [*self.log.notes, *self._sensors.notes, *filter(None, passing)]

    def set_parameters(self, parameters: Parameters) -> None:
        self._use(parameters)
        self.sensor_frames.set_parameters(parameters)
        self._sensors.parameters = parameters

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
        if not self._on_topic.follows(Odometry(stamp, pose, twist)):
            return None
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
        stamp, frame, mount = self._placed(message, now)
        return self._sensors.read_range(message, stamp, frame, mount, topic) if mount else None

    def read_scan(
        self, message: Message, now: float, topic: str = '', angles: np.ndarray | None = None
    ) -> Scan | None:
        stamp, frame, mount = self._placed(message, now)
        return self._sensors.read_scan(message, stamp, frame, mount, topic, angles) if mount else None

    def read_cloud(self, message: Message, now: float, topic: str = '') -> Scan | None:
        if self.is_fixed_frame(frame := frame_name(message.header.frame_id)):
            self.log.leave_out(
                f'The clouds on {topic} are in the frame {frame!r}, which is not on the robot, so they are '
                "left out. Use a cloud in its sensor's frame"
            )
            return None
        stamp, frame, mount = self._placed(message, now)
        if mount is None:
            return None
        measured = stamp + self._parameters.sensor(frame).time_offset
        in_space = self.sensor_frames.cloud_mount(frame, mount, self.base_frame, measured)
        return self._sensors.read_cloud(message, stamp, frame, in_space, topic)

    def read_fix(self, message: Message, now: float, topic: str) -> PoseFix | None:
        return read_fix(message, self._stamp(message, now), topic, self._map_frame, self.log)

    def is_fixed_frame(self, frame: str) -> bool:
        """Whether that is the frame of the map or of the odometry, which do not move with the robot."""
        return frame in (self._map_frame, self.odom_frame or self._expected_odom)

    def _placed(self, message: Message, now: float) -> tuple[float, str, Mount | None]:
        """A sensor's message's stamp and frame, and where the sensor was when it measured."""
        stamp, frame = self._stamp(message, now), frame_name(message.header.frame_id)
        measured = stamp + self._parameters.sensor(frame).time_offset
        return stamp, frame, self.sensor_frames.mount(frame, self.base_frame, now, measured)

    def _use(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._map_frame = frame_name(parameters.global_frame_id)
        self._odom_frame_id = frame_name(parameters.odom_frame_id)
        self._base_frame_id = frame_name(parameters.base_frame_id)

    def _stamp(self, message: Message, now: float) -> float:
        return seconds_of(message.header.stamp) or now + self._odometry_clock_ahead

    def _keep_time(self, stamp: float, now: float) -> None:
        """Odometry is the clock."""
        self._odometry_clock_ahead = stamp - now
        self.sensor_frames.keep_time(stamp, now)

    def _odometry_link(self) -> tuple[str, str] | None:
        """Odom to base on TF. Until the base is known, it is looked for above the sensors."""
        sensors = self.sensor_frames.mounted
        known = self._tree.shape, self._expected_odom, self.base_frame, len(sensors)
        if known != self._link_known_for:
            frames = [self.base_frame] if self.base_frame else [*sorted(sensors), *_USUAL_BASES]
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
        if not self._on_tf.follows(reading):
            return []
        self.tf_odometry.add(reading)
        readings = [reading]
        if self.odometry_on_tf is None and reading.stamp - recent[0].stamp >= TOPIC_WAIT:
            self.odometry_on_tf, readings = True, list(recent)
        if not self.odometry_on_tf:
            return []
        self.odom_frame, self.base_frame = odom, base
        self._keep_time(reading.stamp, now)
        return readings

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
