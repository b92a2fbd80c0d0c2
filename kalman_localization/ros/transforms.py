"""Listens to TF for the sensors' mounts."""

from collections.abc import Callable
from functools import partial

from rclpy.node import Node
from rclpy.subscription import Subscription

from kalman_localization.messages.fields import Message, frame_name
from kalman_localization.messages.mounts import MAX_MOUNTS, MountTree
from kalman_localization.parameters import Parameters
from kalman_localization.ros.interfaces import TFMessage, from_anyone, latched


class TransformListener:
    """Keeps /tf only while some mount is not static: on most robots it is the busiest topic of all.

    Does nothing where tf2_msgs is missing.
    """

    def __init__(self, node: Node, parameters: Parameters, deliver: Callable[..., None]) -> None:
        self._node, self._parameters, self._deliver = node, parameters, deliver
        self._frames: set[str] = set()
        self._static_tree = MountTree()
        self._static: Subscription | None = None
        self._moving: Subscription | None = None
        if TFMessage:
            self._static = node.create_subscription(TFMessage, '/tf_static', self._on_static, latched(100))
            self._listen_to_moving(True)

    def need(self, frame_id: str) -> None:
        """A message has come from this frame."""
        if len(self._frames) < MAX_MOUNTS:
            self._frames.add(frame_id)

    def review(self, base_frame: str) -> None:
        """Take up or drop /tf, by what the frames seen so far need."""
        if self._static and base_frame:
            self._listen_to_moving(not all(self._is_fixed(base_frame, frame_name(f)) for f in self._frames))

    def close(self) -> None:
        self._listen_to_moving(False)
        if self._static:
            self._node.destroy_subscription(self._static)

    def _is_fixed(self, base_frame: str, frame: str) -> bool:
        return bool(self._parameters.sensor(frame).mount or self._static_tree.find(base_frame, frame))

    def _on_static(self, message: Message) -> None:
        for stamped in message.transforms:
            self._static_tree.add(stamped, static=True)
        self._deliver(message, static=True)

    def _listen_to_moving(self, listen: bool) -> None:
        if listen and not self._moving:
            deliver = partial(self._deliver, static=False)
            self._moving = self._node.create_subscription(TFMessage, '/tf', deliver, from_anyone(100))
        elif self._moving and not listen:
            self._node.destroy_subscription(self._moving)
            self._moving = None
