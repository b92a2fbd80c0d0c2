"""The yardstick for the live node: the least that an rclpy node can do with the same topics."""

import sys
from functools import partial

import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import LaserScan

from kalman_localization.ros.interfaces import from_anyone, latched
from kalman_localization.ros.main import stop_on_signals
from kalman_localization.ros.spinning import run_node


class Relay(Node):
    """Copies each odometry pose to `pose`, and discards the scans."""

    def __init__(self) -> None:
        super().__init__('relay')
        poses = self.create_publisher(PoseWithCovarianceStamped, 'pose', latched())
        self.create_subscription(Odometry, 'odom', partial(_relay, poses), from_anyone(200))
        self.create_subscription(LaserScan, 'scan', lambda _: None, from_anyone(20))


def _relay(poses: rclpy.publisher.Publisher, odometry: Odometry) -> None:
    poses.publish(PoseWithCovarianceStamped(header=odometry.header, pose=odometry.pose))


if __name__ == '__main__':
    if sys.argv[1] == 'default':
        rclpy.init()
        rclpy.spin(Relay())
    else:
        run_node(Relay, stop_on_signals())
