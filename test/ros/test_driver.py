"""The driver of gazebo.launch.py as a process, with the test in the localizer's place."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped, Twist
from std_msgs.msg import Bool

from kalman_localization.ros.fields import set_pose
from kalman_localization.ros.interfaces import latched

WORLD = Path(__file__).parents[2] / 'gazebo/rooms.sdf'
MAP = f'map:={WORLD}'


def command(*settings):
    words = [word for setting in settings for word in ('-p', setting)]
    return [sys.executable, '-m', 'kalman_localization.ros.driving', '--ros-args', *words]


class Localizer:
    def __init__(self, network):
        self.network = network
        self.speeds = network.listen(Twist, 'cmd_vel', convert=lambda twist: twist.linear.x)
        self._poses = network.node.create_publisher(PoseWithCovarianceStamped, 'pose', latched())
        self._stops = network.node.create_publisher(Bool, 'kalman_localization/stop', latched())
        self.driver = network.run(command(MAP, 'goals:=[3.0, 1.5]'))

    def say(self, stop, x=1.5):
        """A `stop` of None is silence."""
        if stop is not None:
            self._stops.publish(Bool(data=stop))
        message = PoseWithCovarianceStamped()
        set_pose(message.pose.pose.position, message.pose.pose.orientation, (x, 1.5, 0.0))
        self._poses.publish(message)

    def until_it_drives(self):
        self.speeds.clear()
        self.network.wait(lambda: any(self.speeds), 'a speed', lambda: self.say(stop=False))

    def until_it_halts(self, **what):
        self.speeds.clear()
        self.network.wait(lambda: self.speeds[-5:] == [0.0] * 5, 'zeros', lambda: self.say(**what))


def test_the_driver_halts_when_told_when_the_localizer_is_silent_and_when_it_ends(network):
    localizer = Localizer(network)
    localizer.until_it_halts(stop=None)
    assert not any(localizer.speeds)
    for reason in ({'stop': True}, {'stop': None}, {'stop': False, 'x': -0.6}):
        localizer.until_it_drives()
        localizer.until_it_halts(**reason)
    assert 'no way from here' in localizer.driver.log()
    localizer.until_it_drives()
    localizer.driver.send_signal(signal.SIGINT)
    localizer.driver.wait()
    network.wait(lambda: localizer.speeds[-1] == 0.0, 'a last zero')


@pytest.mark.parametrize(
    ('settings', 'refusal'),
    [
        (['sensor_height:=0.2'], 'set its parameter `map`'),
        (['map:=nowhere.sdf'], 'nowhere.sdf'),
        ([MAP, 'goals:=[1.0, 2.0, 3.0]'], 'must be pairs of x and y'),
        ([MAP, 'goals:=kitchen'], 'must be pairs of x and y'),
    ],
)
def test_bad_settings_are_refused(network, settings, refusal):
    done = subprocess.run(command(*settings), capture_output=True, text=True)
    assert done.returncode == 2 and refusal in done.stderr and 'Traceback' not in done.stderr
