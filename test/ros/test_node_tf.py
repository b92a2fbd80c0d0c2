"""What tf2 makes of map to odom: Nav2 steers by that, and not by `pose`."""

from bisect import bisect_left, bisect_right
from dataclasses import replace
from math import atan2, dist

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from support.ros import FLAT, Robot
from tf2_msgs.msg import TFMessage

from kalman_localization.geometry import compose
from kalman_localization.messages.fields import planar_pose
from kalman_localization.ros.transform_stamps import transform_stamps

SECOND = 10**9


class Buffer:
    """tf2's cache of one transform: sorted by stamp, interpolated between neighbours, never extrapolated."""

    def __init__(self):
        self.stamps, self.values = [], []

    def add(self, stamp, value):
        index = bisect_right(self.stamps, stamp)
        self.stamps.insert(index, stamp)
        self.values.insert(index, np.array(value, float))

    def at(self, stamp):
        assert self.stamps[0] <= stamp <= self.stamps[-1], 'extrapolation'
        before = bisect_right(self.stamps, stamp) - 1
        if self.stamps[before] == stamp:
            return self.values[before]
        after = bisect_left(self.stamps, stamp)
        share = (stamp - self.stamps[before]) / (self.stamps[after] - self.stamps[before])
        return self.values[before] + share * (self.values[after] - self.values[before])


def nanoseconds(stamp):
    return stamp.sec * SECOND + stamp.nanosec


@pytest.mark.parametrize('start', [0, 1_700_000_000 * SECOND + 123_456_789])
@pytest.mark.parametrize('rate', [2, 20, 1000])
@pytest.mark.parametrize('tolerance', [0, SECOND // 10, SECOND // 2, SECOND])
def test_every_time_within_the_tolerance_has_the_newest_correction(start, rate, tolerance):
    buffer = Buffer()
    for tick in range(3 * rate):
        now = start + tick * SECOND // rate
        for stamp in transform_stamps(now, tolerance):
            buffer.add(stamp, tick)
        assert {float(buffer.at(now + tenths * tolerance // 10)) for tenths in range(11)} == {tick}
        assert buffer.values[-1] == tick  # what a look-up of map to odom alone gets as the latest


def test_a_long_tolerance_leaves_the_present_within_the_ten_seconds_that_tf2_keeps():
    for now in range(0, 20 * SECOND, SECOND // 7):
        assert 8 * SECOND <= transform_stamps(now, 8 * SECOND)[-1] - now < 9.001 * SECOND


def test_tf2_has_the_pose_at_once_even_after_an_initial_pose(network):
    buffer, odometry = Buffer(), []

    def keep(message):
        for stamped in message.transforms:
            shift, turn = stamped.transform.translation, stamped.transform.rotation
            buffer.add(nanoseconds(stamped.header.stamp), (shift.x, shift.y, 2 * atan2(turn.z, turn.w)))

    def check_a_tick():
        robot.drive(1 / FLAT.rate)
        stamp = nanoseconds(odometry[-1].header.stamp)
        network.wait(lambda: stamp in buffer.stamps, 'map to odom')
        for later in (0, SECOND // 20, SECOND):
            pose = compose(buffer.at(stamp + later), planar_pose(odometry[-1].pose.pose))
            assert pose == pytest.approx(robot.pose, abs=1e-9)

    transforms = network.listen(TFMessage, '/tf', convert=keep)
    robot = Robot(network, scenario=replace(FLAT, sensors=()))
    robot.alter = lambda message: isinstance(message, Odometry) and odometry.append(message)
    network.wait(lambda: transforms, 'map to odom', lambda: robot.drive(0.1))
    for _ in range(25):
        check_a_tick()
    robot.send_initial_pose((8.0, 3.0, 1.0))
    network.wait(lambda: dist(robot.pose[:2], (8.0, 3.0)) < 0.5, 'the new pose', check_a_tick)
    for _ in range(25):
        check_a_tick()
