"""Listens to `initialpose`, from any publisher and without loss."""

from collections import deque
from collections.abc import Callable
from functools import partial

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node
from rclpy.subscription import SubscriptionEventCallbacks

from kalman_localization.messages.fields import Message
from kalman_localization.ros.interfaces import from_anyone

_DEPTH = 10


class InitialPoses:
    """Subscribes twice: best effort hears everyone, but often misses a publisher's first and only message."""

    def __init__(self, node: Node, deliver: Callable[[Message], None]) -> None:
        self._node, self._deliver = node, deliver
        self._heard_once: deque[tuple[bool, str]] = deque(maxlen=_DEPTH)
        self._subscriptions = [
            node.create_subscription(
                PoseWithCovarianceStamped,
                'initialpose',
                partial(self._on_pose, reliable),
                _DEPTH if reliable else from_anyone(_DEPTH),
                event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
            )
            for reliable in (True, False)
        ]

    def close(self) -> None:
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)

    def _on_pose(self, reliable: bool, message: Message) -> None:
        text = repr(message)
        if (not reliable, text) in self._heard_once:
            self._heard_once.remove((not reliable, text))
        else:
            self._heard_once.append((reliable, text))
            self._deliver(message)
