"""The node's half of its bond with Nav2's lifecycle manager.

The manager holds a bond on the topic `bond` whose id is the node's name. It needs a first beat within 2 s of
activation, and takes Nav2 down after 4 s without one. Nav2's own nodes never time the manager out, so this
half only speaks.
"""

from uuid import uuid4

from rclpy.clock import Clock
from rclpy.node import Node

from kalman_localization.ros.interfaces import BondStatus

_TIMEOUT = 4.0
"""Seconds, as Nav2's own nodes announce."""


class Heartbeat:
    """Does nothing where the `bond` package is missing."""

    def __init__(self, node: Node, steady_clock: Clock, period: float) -> None:
        self._name, self._clock, self._period = node.get_name(), steady_clock, period
        self._publisher = node.create_publisher(BondStatus, 'bond', 5) if BondStatus else None
        self._instance = ''

    def start(self) -> None:
        """A broken bond stays broken, so each activation is a new instance."""
        self._instance = str(uuid4())
        self.beat()

    def stop(self) -> None:
        self._publish(active=False)
        self._instance = ''

    def beat(self) -> None:
        self._publish(active=True)

    def _publish(self, active: bool) -> None:
        if self._publisher and self._instance:
            status = BondStatus(id=self._name, instance_id=self._instance, active=active)
            status.heartbeat_timeout, status.heartbeat_period = _TIMEOUT, self._period
            status.header.stamp = self._clock.now().to_msg()
            self._publisher.publish(status)
