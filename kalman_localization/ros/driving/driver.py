"""The node that steers by the localizer's `pose`, and halts while its `~/stop` is true or silent."""

from math import inf
from time import monotonic

from geometry_msgs.msg import PoseWithCovarianceStamped, Twist
from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.parameter import Parameter
from std_msgs.msg import Bool

from kalman_localization.errors import InputError
from kalman_localization.maps.index import WallIndex
from kalman_localization.maps.load import load_map
from kalman_localization.messages.fields import planar_pose
from kalman_localization.parameters import Parameters
from kalman_localization.ros.driving.tour import Tour
from kalman_localization.ros.interfaces import latched

# The localizer is taken for dead once `~/stop` has been silent for this long (s of steady time).
STOP_TIMEOUT = 1.0
# A halt is sent again this often, because Gazebo's base keeps its last command (s of steady time).
HALT_PERIOD = 0.2

_NO_POSE = 'Halted until the localizer has a pose to steer by.'


class Driver(Node):
    """Takes the localizer's `map` and `sensor_height`, and `goals` as [x1, y1, x2, y2, ...] in metres."""

    def __init__(self) -> None:
        super().__init__('driver', automatically_declare_parameters_from_overrides=True)
        path, height, numbers = (
            self.get_parameter_or(name, Parameter(name, value=default)).value
            for name, default in (('map', ''), ('sensor_height', Parameters().sensor_height), ('goals', []))
        )
        if not path:
            raise InputError('The driver plans its way on a map file: set its parameter `map`.')
        if not isinstance(numbers, list) or len(numbers) % 2 or not all(type(n) is float for n in numbers):
            raise InputError(
                f'goals is {numbers}, but must be pairs of x and y, such as [2.0, 4.0, 8.0, 1.0].'
            )
        goals = [complex(x, y) for x, y in zip(numbers[::2], numbers[1::2], strict=True)]
        self._tour = Tour(WallIndex(load_map(path, height)), goals)
        self._allowed_until = -inf
        self._state = ''
        self._commands = self.create_publisher(Twist, 'cmd_vel', 10)
        self.create_subscription(Bool, 'kalman_localization/stop', self._on_stop, latched())
        self.create_subscription(PoseWithCovarianceStamped, 'pose', self._on_pose, 1)
        self.create_timer(HALT_PERIOD, self._halt_if_told, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def destroy_node(self) -> None:
        self._commands.publish(Twist())
        self._commands.wait_for_all_acked(Duration(seconds=1))  # Otherwise the last zero may never arrive.
        super().destroy_node()

    def _on_stop(self, message: Bool) -> None:
        self._allowed_until = -inf if message.data else monotonic() + STOP_TIMEOUT
        self._halt_if_told()

    def _halt_if_told(self) -> None:
        if monotonic() > self._allowed_until:
            self._send(_NO_POSE)

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        """Every pose is answered with a command, so that a simulation in lockstep can wait for it."""
        pose = planar_pose(message.pose.pose)
        if pose is None or monotonic() > self._allowed_until:
            self._send(_NO_POSE)
            return
        command = self._tour.command(pose)
        if command is None:
            self._send('Halted: the map has no way from here to a goal. Move the robot.')
        else:
            goal = self._tour.goal
            self._send(f'Driving to ({goal.real:.1f}, {goal.imag:.1f}).', *command)

    def _send(self, state: str, speed: float = 0.0, turn_rate: float = 0.0) -> None:
        command = Twist()
        command.linear.x, command.angular.z = speed, turn_rate
        self._commands.publish(command)
        if state != self._state:
            self._state = state
            self.get_logger().info(state)
