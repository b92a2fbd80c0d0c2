"""The brake, with the shipped parameter file and the real node."""

from pathlib import Path
from time import time

from geometry_msgs.msg import Twist, TwistStamped
from lifecycle_msgs.msg import Transition
from std_msgs.msg import Bool
from support.ros import Robot

from kalman_localization.messages.fields import seconds_of
from kalman_localization.ros.main import command_line

FILE = Path(__file__).parents[2] / 'config/twist_mux.yaml'


def start_brake(network, *arguments):
    return network.run([*command_line('brake', {}), '--params-file', FILE, *arguments])


def test_zeros_are_sent_unless_the_node_lives_and_lets_the_robot_drive(network):
    zeros = network.listen(Twist, 'brake_vel')
    stops = network.listen(Bool, 'amcl/stop', convert=lambda stop: (stop.data, len(zeros)))

    def brakes():
        count = len(zeros)
        return network.wait(lambda: len(zeros) > count + 5, 'zeros')

    def is_released():
        """Whether ten messages in a row have let the robot drive, with no zero between them."""
        del stops[:]
        return network.wait(
            lambda: len(stops) >= 10 and set(stops[-10:]) == {(False, len(zeros))},
            'the zeros to end',
            lambda: robot.drive(0.2),
        )

    start_brake(network)
    assert brakes()
    robot = Robot(network, name='amcl')
    assert is_released()
    assert robot.change_state(Transition.TRANSITION_DEACTIVATE) and brakes()
    assert robot.change_state(Transition.TRANSITION_ACTIVATE) and is_released()
    network.kill(robot.process)
    assert brakes() and all(zero == Twist() for zero in zeros)


def test_stamped_zeros_are_fresh(network):
    zeros, start = network.listen(TwistStamped, 'brake_vel'), time()
    start_brake(network, '-p', 'use_stamped:=true')
    network.wait(lambda: len(zeros) >= 2, 'zeros')
    first, second = (seconds_of(zero.header.stamp) for zero in zeros[:2])
    assert start < first < second <= time() and zeros[0].twist == Twist()
