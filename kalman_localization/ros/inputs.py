"""One localizer, and the subscriptions and the map that feed it. It lives from configure to cleanup."""

from collections.abc import Callable
from functools import partial

from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.timer import Timer
from sensor_msgs.msg import LaserScan, PointCloud2, Range

from kalman_localization.localizer.localizer import Localizer
from kalman_localization.localizer.outputs import Health, Level
from kalman_localization.messages.fields import Message
from kalman_localization.messages.intake import Intake
from kalman_localization.parameters import Parameters
from kalman_localization.ros.inbox import Inbox
from kalman_localization.ros.initial_poses import InitialPoses
from kalman_localization.ros.interfaces import TFMessage, latched
from kalman_localization.ros.lifecycle import ManagedNode
from kalman_localization.ros.map_feed import MapFeed
from kalman_localization.ros.serialized import child_frame_ids
from kalman_localization.ros.wiring import Wiring

_TF_PERIOD = 0.02
"""Seconds between looks at /tf, while the odometry is there."""
_FROM_OVERLOAD = ('', 'clock', 'no_ranges')
"""The causes that `overload` takes the place of. Any other is of more use, and overload is then a note."""
_OVERLOAD = 'The node cannot keep up, and skips to the newest readings. Give it more CPU, or slower topics.'


class Inputs:
    """Calls back after each accepted message: `on_odometry` with its stamp, `on_range`, `on_initial_pose`."""

    def __init__(
        self,
        node: ManagedNode,
        parameters: Parameters,
        on_odometry: Callable[[Time], None],
        on_range: Callable[[], None],
        on_initial_pose: Callable[[], None],
    ) -> None:
        self._node, self._parameters = node, parameters
        self._on_odometry, self._on_range, self._on_initial_pose = on_odometry, on_range, on_initial_pose
        self.localizer = Localizer(parameters)
        self.intake = Intake(self.localizer, parameters, lambda line: node.get_logger().warning(line))
        self.maps = MapFeed(node, parameters, self.intake.log)
        self._inbox = Inbox(node, self.intake.log)
        self._wiring = Wiring(node, parameters)
        self._listening = self._heard = False
        self._silence, self._last_tick = 0.0, self._now()
        self._tf_timer: Timer | None = None
        self._static = None
        if TFMessage:
            on_static = partial(self.intake.transforms, static=True)
            self._static = node.create_subscription(TFMessage, '/tf_static', on_static, latched(100))
        self._initial_poses = InitialPoses(node, self.initial_pose)
        if not parameters.map:
            self._listen()

    @property
    def health(self) -> Health:
        """The localizer's, with what only the node can know."""
        health = self.intake.health
        if self.maps.plan is None and self.maps.refusal:
            return health._replace(level=Level.ERROR, cause='no_map', message=self.maps.refusal)
        if not self._listening:
            return health._replace(level=Level.ERROR, cause='starting', message='Preparing the map.')
        if health.cause == 'no_odometry' and not self.intake.odometry_on_tf:
            why = self._inbox.unreadable(Odometry) or self._wiring.no_odometry()
            return health._replace(message=why or health.message)
        if health.cause == 'no_ranges' and (why := self._unreadable_sensor() or self._wiring.no_sensor()):
            return health._replace(message=why)
        if self._inbox.overloaded and health.trusted and health.cause in _FROM_OVERLOAD:
            return health._replace(level=Level.WARN, cause='overload', message=_OVERLOAD)
        if health.level == Level.OK and (why := self._missing_sensor()):
            return health._replace(level=Level.WARN, cause='no_ranges', message=why)
        return health

    @property
    def notes(self) -> list[str]:
        passing = (
            _OVERLOAD if self._inbox.overloaded else '',
            self._missing_sensor(),
            self._wiring.missing_fixes(),
        )
        return [*self.intake.notes, *self.maps.notes, *filter(None, passing)]

    def tick(self, period: float) -> None:
        """Called every `period` seconds of steady time."""
        self.maps.deliver(self.localizer.set_map)
        if self.maps.plan and not self._listening:
            self._listen()
        self._inbox.poll()
        now = self._now()
        elapsed, self._last_tick = now - self._last_tick, now
        if self._listening and not self._heard:
            # On the ROS clock, so that a slow simulation is not a silent one; unless that has stopped too.
            self._silence += min(elapsed, period) if elapsed > 0.0 else period
            self.localizer.idle(self._silence)
        self._heard = False

    def set_parameters(self, parameters: Parameters) -> None:
        """Change the live parameters."""
        self.intake.set_parameters(parameters)
        self._parameters = parameters

    def review_wiring(self) -> None:
        self._inbox.match_publishers()
        self._wiring.review(self.intake.health)

    def initial_pose(self, message: Message) -> None:
        if self.intake.initial_pose(message):
            self._on_initial_pose()

    def close(self) -> None:
        self._inbox.close()
        self.maps.close()
        self._initial_poses.close()
        if self._static:
            self._node.destroy_subscription(self._static)
        if self._tf_timer:
            self._node.destroy_timer(self._tf_timer)

    def _listen(self) -> None:
        """With a map file this waits for the map, so that no reading is heard and then wasted."""
        self._listening = True
        if TFMessage:
            self._inbox.subscribe_quietly(TFMessage, '/tf', self._transforms, self._wants_transforms)
        if self._parameters.odometry.source != 'tf':
            self._subscribe(Odometry, 'odom', self._odometry)
        for topic in self._parameters.range_topics:
            self._subscribe(Range, topic, partial(self._range, self.intake.range, topic))
        for topic in self._parameters.scan_topics:
            self._subscribe(LaserScan, topic, partial(self._range, self.intake.scan, topic))
        for topic in self._parameters.cloud_topics:
            self._subscribe(PointCloud2, topic, partial(self._range, self.intake.cloud, topic))
        for topic in self._parameters.pose_topics:
            self._subscribe_to_fixes(topic)

    def _subscribe_to_fixes(self, topic: str) -> None:
        name = self._node.resolve_topic_name(topic)
        if any(publisher.topic_name == name for publisher in self._node.publishers):
            self.intake.log.note(f"{name}, of pose_topics, is this node's own output, so it is left out")
            return
        self._subscribe(PoseWithCovarianceStamped, topic, partial(self._fix, topic, name))

    def _subscribe(self, kind: type, topic: str, callback: Callable[[Message], None]) -> None:
        try:
            self._inbox.subscribe(kind, topic, callback)
        except RuntimeError:
            self._wiring.hear(topic)
            self.intake.log.note(
                f'Cannot subscribe to {topic!r} as {kind.__name__}: the node already has that topic with '
                'another type. Check that it is in only one list of topics'
            )

    def _odometry(self, message: Message) -> None:
        self._wiring.hear('odom')
        if self.intake.odometry(message, self._now()):
            self._hear()
            self._on_odometry(message.header.stamp)

    def _wants_transforms(self, data: bytes) -> bool:
        return any(map(self.intake.wants_transform, child_frame_ids(data)))

    def _transforms(self, message: Message) -> None:
        if not self.intake.transforms(message, False, self._now()):
            return
        if not self._tf_timer:
            self._tf_timer = self._node.create_timer(_TF_PERIOD, self._inbox.poll, clock=self._node.steady)
            self._node.get_logger().info(
                f'Odometry is taken from TF: {self.intake.odom_frame} to {self.intake.base_frame}.'
            )
        self._hear()
        self._on_odometry(message.transforms[0].header.stamp)

    def _range(self, take: Callable[[Message, float, str], bool], topic: str, message: Message) -> None:
        self._wiring.hear(topic)
        if take(message, self._now(), topic):
            self._hear()
        self._on_range()

    def _fix(self, topic: str, name: str, message: Message) -> None:
        """A fix does not end a silence, as the robot cannot be followed by fixes alone."""
        self._wiring.hear(topic)
        self.intake.fix(message, self._now(), name)
        self._on_range()

    def _hear(self) -> None:
        self._heard = True
        if self._silence:
            self._silence = 0.0
            self.localizer.idle(0.0)

    def _missing_sensor(self) -> str:
        first, last = self.intake.first_odometry, self.intake.last_odometry
        overdue = first and last and abs(last.stamp - first.stamp) > self._parameters.alarm.timeout
        why = self._wiring.missing_sensor() if overdue else ''
        return why and (self._unreadable_sensor() or why)

    def _unreadable_sensor(self) -> str:
        return self._inbox.unreadable(Range, LaserScan, PointCloud2)

    def _now(self) -> float:
        return self._node.get_clock().now().nanoseconds / 1e9
