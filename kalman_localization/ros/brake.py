"""Commands a velocity of zero while the pose must not be steered by."""

from math import inf
from time import monotonic

from geometry_msgs.msg import Twist, TwistStamped
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_msgs.msg import Bool

# The time between two commands (s). The brake's timeout in config/twist_mux.yaml must be longer.
_PERIOD = 0.1


class Brake(Node):
    """Publishes zeros on `brake_vel` while the localizer says stop, or is silent.

    A lock of twist_mux only shuts commands out, so a base that keeps its last command would drive on. This is
    a process of its own, so that it also brakes when the localizer has died or hangs.
    """

    def __init__(self) -> None:
        super().__init__('brake')
        stop_topic = self.declare_parameter('stop_topic', 'amcl/stop').value
        self._timeout = self.declare_parameter('timeout', 1.0).value
        self._zero = TwistStamped() if self.declare_parameter('use_stamped', False).value else Twist()
        self._released_until = -inf
        self._commands = self.create_publisher(type(self._zero), 'brake_vel', 1)
        # Not latched: only a fresh message may release the brake.
        self.create_subscription(Bool, stop_topic, self._on_stop, 1)
        self.create_timer(_PERIOD, self._brake_unless_released, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _on_stop(self, stop: Bool) -> None:
        self._released_until = -inf if stop.data else monotonic() + self._timeout
        self._brake_unless_released()

    def _brake_unless_released(self) -> None:
        if monotonic() < self._released_until:
            return
        if isinstance(self._zero, TwistStamped):  # A base may ignore a command with an old stamp.
            self._zero.header.stamp = self.get_clock().now().to_msg()
        self._commands.publish(self._zero)
