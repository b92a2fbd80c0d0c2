"""One localizer, and the subscriptions and the map that feed it. It lives from configure to cleanup."""

from collections.abc import Callable
from functools import partial
from typing import Any

from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.node import Node
from rclpy.subscription import Subscription
from sensor_msgs.msg import LaserScan, Range

from kalman_localization.errors import InputError
from kalman_localization.localizer.localizer import Localizer
from kalman_localization.localizer.outputs import Health, Level
from kalman_localization.maps.index import WallIndex
from kalman_localization.maps.load import load_map
from kalman_localization.maps.plan import FloorPlan
from kalman_localization.messages.fields import Message, frame_name
from kalman_localization.messages.grids import grid_from_message
from kalman_localization.messages.intake import Intake
from kalman_localization.parameters import Parameters
from kalman_localization.ros.background import Background
from kalman_localization.ros.interfaces import from_anyone, latched
from kalman_localization.ros.transforms import TransformListener


class Inputs:
    """Calls back after each accepted message: `on_odometry` with its stamp, `on_range`, `on_initial_pose`."""

    def __init__(
        self,
        node: Node,
        parameters: Parameters,
        on_odometry: Callable[[Time], None],
        on_range: Callable[[], None],
        on_initial_pose: Callable[[], None],
    ) -> None:
        self._node, self._parameters, self._logger = node, parameters, node.get_logger()
        self._on_odometry, self._on_range, self._on_initial_pose = on_odometry, on_range, on_initial_pose
        self.localizer = Localizer(parameters)
        self.intake = Intake(self.localizer, parameters, lambda line: self._logger.warning(line))
        self.plan: FloorPlan | None = None
        self._map_refusal = ''
        self._maps: Background[WallIndex] = Background()
        self._subscriptions: list[Subscription] = []
        self._listening = self._heard = False
        self._silence, self._last_tick = 0.0, self._now()

        self._transforms = TransformListener(node, parameters, self.intake.transforms)
        self._subscribe(PoseWithCovarianceStamped, 'initialpose', self._initial_pose, 10)
        if parameters.map:
            read = partial(load_map, parameters.map, parameters.sensor_height, parameters.ignore_map_yaw)
            self._maps.submit(lambda: WallIndex(read()))
        else:
            self._subscribe(OccupancyGrid, parameters.map_topic, self._map, latched())
            self._listen()

    @property
    def health(self) -> Health:
        health = self.localizer.health
        if self.plan is None and self._map_refusal:
            return health._replace(level=Level.ERROR, cause='no_map', message=self._map_refusal)
        if not self._listening:
            return health._replace(level=Level.ERROR, cause='starting', message='Preparing the map.')
        return health

    @property
    def notes(self) -> list[str]:
        kept = (
            [f'A new map was refused, and the old one stays. {self._map_refusal}']
            if self._map_refusal
            else []
        )
        return [*self.intake.notes, *([*kept, *self.plan.notes] if self.plan else [])]

    def tick(self, period: float) -> None:
        """Called every `period` seconds of steady time."""
        self._take_map()
        self._transforms.review(self.intake.base_frame)
        now = self._now()
        elapsed, self._last_tick = now - self._last_tick, now
        if self._listening and not self._heard:
            # On the ROS clock, so that a slow simulation is not a silent one; unless that has stopped too.
            self._silence += min(elapsed, period) if elapsed > 0.0 else period
            self.localizer.idle(self._silence)
        self._heard = False

    def close(self) -> None:
        self._transforms.close()
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)

    def _listen(self) -> None:
        """With a map file this waits for the map, so that no reading is heard and then wasted."""
        self._listening = True
        self._subscribe(Odometry, 'odom', self._odometry, from_anyone(200))
        for topic in self._parameters.range_topics:
            self._subscribe(Range, topic, partial(self._range, self.intake.range), from_anyone(100))
        for topic in self._parameters.scan_topics:
            self._subscribe(LaserScan, topic, partial(self._range, self.intake.scan), from_anyone(20))

    def _subscribe(self, kind: type, topic: str, callback: Callable[[Message], None], qos: Any) -> None:
        try:
            self._subscriptions.append(self._node.create_subscription(kind, topic, callback, qos))
        except RuntimeError:
            self.intake.log.note(
                f'Cannot subscribe to {topic!r} as {kind.__name__}: the node already has that topic with '
                'another type. Check range_topics and scan_topics'
            )

    def _odometry(self, message: Message) -> None:
        if self.intake.odometry(message, self._now()):
            self._hear()
            self._on_odometry(message.header.stamp)
        self._transforms.need(message.child_frame_id)

    def _range(self, take: Callable[[Message, float], bool], message: Message) -> None:
        if take(message, self._now()):
            self._hear()
        self._transforms.need(message.header.frame_id)
        self._on_range()

    def _initial_pose(self, message: Message) -> None:
        if self.intake.initial_pose(message):
            self._on_initial_pose()

    def _hear(self) -> None:
        self._heard = True
        if self._silence:
            self._silence = 0.0
            self.localizer.idle(0.0)

    def _map(self, message: Message) -> None:
        frame, expected = frame_name(message.header.frame_id), frame_name(self._parameters.global_frame_id)
        if frame and frame != expected:
            self.intake.log.note(f'The map is in frame {frame!r}, but is taken to be in {expected!r}')
        self._maps.submit(lambda: WallIndex(grid_from_message(message, self._parameters.ignore_map_yaw)))

    def _take_map(self) -> None:
        try:
            walls = self._maps.poll()
            if walls is None:
                return
            self.localizer.set_map(walls)
        except InputError as error:
            self._map_refusal = str(error)
            self._logger.error(f'The map was refused. {error}')
            return
        self.plan, self._map_refusal = walls.plan, ''
        self._logger.info(' '.join(('The map is ready.', *walls.plan.notes)))
        if not self._listening:
            self._listen()

    def _now(self) -> float:
        return self._node.get_clock().now().nanoseconds / 1e9
