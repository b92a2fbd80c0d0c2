"""The map, from a file or a topic, prepared in the background while the old one stays in use."""

from collections.abc import Callable
from functools import partial
from hashlib import sha256

from nav_msgs.msg import OccupancyGrid
from rclpy.node import Node

from kalman_localization.errors import InputError
from kalman_localization.maps.index import WallIndex
from kalman_localization.maps.load import load_map
from kalman_localization.maps.plan import FloorPlan
from kalman_localization.messages.fields import Message, frame_name
from kalman_localization.messages.grids import grid_from_message
from kalman_localization.messages.log import MessageLog
from kalman_localization.parameters import Parameters
from kalman_localization.ros.background import Background
from kalman_localization.ros.interfaces import latched


class MapFeed:
    def __init__(self, node: Node, parameters: Parameters, log: MessageLog) -> None:
        self.plan: FloorPlan | None = None
        self.refusal = ''
        """Why the latest map is not used, if it is not."""
        self._node, self._parameters, self._log = node, parameters, log
        self._maps: Background[WallIndex] = Background()
        self._subscription = None
        self._latest: object = None
        """What tells the latest message's map from another."""
        if parameters.map:
            read = partial(load_map, parameters.map, parameters.sensor_height, parameters.ignore_map_yaw)
            self._maps.submit(lambda: WallIndex(read()))
            return
        try:
            self._subscription = node.create_subscription(
                OccupancyGrid, parameters.map_topic, self._on_map, latched()
            )
        except RuntimeError:
            self.refusal = f'map_topic is {parameters.map_topic!r}, but the node has that with another type.'

    @property
    def notes(self) -> list[str]:
        if self.plan is None:
            return []
        kept = [f'A new map was refused, and the old one stays. {self.refusal}'] if self.refusal else []
        return [*kept, *self.plan.notes]

    def deliver(self, use: Callable[[WallIndex], None]) -> None:
        """Hand on a map that has become ready. `use` may refuse it with an InputError."""
        try:
            walls = self._maps.poll()
            if walls is None:
                return
            use(walls)
        except InputError as error:
            self.refusal = str(error)
            self._node.get_logger().error(f'The map was refused. {error}')
            return
        self.plan, self.refusal = walls.plan, ''
        self._node.get_logger().info(' '.join(('The map is ready.', *walls.plan.notes)))

    def close(self) -> None:
        if self._subscription:
            self._node.destroy_subscription(self._subscription)

    def _on_map(self, message: Message) -> None:
        frame, expected = frame_name(message.header.frame_id), frame_name(self._parameters.global_frame_id)
        if frame and frame != expected:
            self._log.note(f'The map is in frame {frame!r}, but is taken to be in {expected!r}')
        info = message.info
        content = info.width, info.height, info.resolution, info.origin, sha256(message.data).digest()
        if content == self._latest:
            return  # Some publishers repeat their map, and on a new one the pose must earn its trust again.
        self._latest = content
        self._maps.submit(lambda: WallIndex(grid_from_message(message, self._parameters.ignore_map_yaw)))
