"""Simulated readings and maps, as the messages that a robot's drivers would send."""

from array import array
from collections.abc import Iterable
from math import inf

import numpy as np
from nav_msgs import msg as nav_msgs
from sensor_msgs import msg as sensor_msgs

from kalman_localization.maps.plan import Grid
from kalman_localization.messages.fields import Message
from kalman_localization.models.readings import Odometry, Range, Reading, Scan
from kalman_localization.ros.fields import header, set_pose
from kalman_localization.simulation.sensors import Lidar, Ranger

ODOM_FRAME, BASE_FRAME = 'odom', 'base_link'


def as_message(reading: Reading, sensors: Iterable[Lidar | Ranger]) -> tuple[str, Message]:
    """The topic and the message. `laser` is on `scan`, any other sensor on its frame's name."""
    if isinstance(reading, Odometry):
        return 'odom', _odometry(reading)
    sensor = next(sensor for sensor in sensors if sensor.frame == reading.frame)
    if isinstance(reading, Range):
        return topic_of(sensor), _range(reading)
    assert isinstance(sensor, Lidar)
    return topic_of(sensor), _scan(reading, sensor)


def topic_of(sensor: Lidar | Ranger) -> str:
    return 'scan' if sensor.frame == 'laser' else sensor.frame


def type_of(sensor: Lidar | Ranger) -> type:
    return sensor_msgs.LaserScan if isinstance(sensor, Lidar) else sensor_msgs.Range


def grid_message(grid: Grid) -> nav_msgs.OccupancyGrid:
    message = nav_msgs.OccupancyGrid(header=header(0.0, 'map'))
    message.info.height, message.info.width = grid.occupied.shape
    message.info.resolution = grid.resolution
    set_pose(message.info.origin.position, message.info.origin.orientation, grid.origin)
    cells = np.where(grid.occupied, 100, np.where(grid.free, 0, -1))
    message.data = array('b', cells.astype(np.int8).tobytes())
    return message


def _odometry(reading: Odometry) -> nav_msgs.Odometry:
    message = nav_msgs.Odometry(header=header(reading.stamp, ODOM_FRAME), child_frame_id=BASE_FRAME)
    set_pose(message.pose.pose.position, message.pose.pose.orientation, reading.pose)
    twist = message.twist.twist
    twist.linear.x, twist.linear.y, twist.angular.z = map(float, reading.twist)
    return message


def _range(reading: Range) -> sensor_msgs.Range:
    return sensor_msgs.Range(
        header=header(reading.stamp, reading.frame),
        field_of_view=reading.field_of_view,
        min_range=-reading.max_range if reading.signed else 0.0,
        max_range=reading.max_range,
        range=reading.distance,
    )


def _scan(reading: Scan, lidar: Lidar) -> sensor_msgs.LaserScan:
    angles = lidar.angles
    ranges = np.full(lidar.beams, inf, np.float32)
    ranges[angles.searchsorted(reading.angles)] = reading.ranges
    return sensor_msgs.LaserScan(
        header=header(reading.stamp, reading.frame),
        angle_min=float(angles[0]),
        angle_max=float(angles[-1]),
        angle_increment=lidar.field_of_view / lidar.beams,
        time_increment=lidar.sweep / (lidar.beams - 1),
        scan_time=1 / lidar.rate,
        range_max=reading.max_range,
        ranges=array('f', ranges.tobytes()),
    )
