"""Simulated readings as objects with the fields of the ROS messages that would have carried them."""

from math import cos, inf, sin
from types import SimpleNamespace as Fields

import numpy as np

from kalman_localization.models.readings import Odometry, Range


def header(stamp, frame):
    sec, nanosec = divmod(round(stamp * 1e9), 10**9)
    return Fields(stamp=Fields(sec=sec, nanosec=nanosec), frame_id=frame)


def pose_with_covariance(pose):
    orientation = Fields(x=0.0, y=0.0, z=sin(pose[2] / 2), w=cos(pose[2] / 2))
    placed = Fields(position=Fields(x=pose[0], y=pose[1], z=0.0), orientation=orientation)
    return Fields(pose=placed, covariance=0.01 * np.eye(6).ravel())


def mounts(sensors):
    """A TFMessage that places the sensors on base_link."""
    poses = {sensor.frame: pose_with_covariance(sensor.mount).pose for sensor in sensors}
    transforms = {frame: Fields(translation=p.position, rotation=p.orientation) for frame, p in poses.items()}
    return Fields(
        transforms=[
            Fields(header=header(0.0, 'base_link'), child_frame_id=frame, transform=t)
            for frame, t in transforms.items()
        ]
    )


def as_message(reading, sensors):
    """The name of the `Intake` method that takes this reading of one of the sensors, and its message."""
    if isinstance(reading, Odometry):
        forward, left, turn = reading.twist
        twist = Fields(linear=Fields(x=forward, y=left, z=0.0), angular=Fields(x=0.0, y=0.0, z=turn))
        return 'odometry', Fields(
            header=header(reading.stamp, 'odom'),
            child_frame_id='base_link',
            pose=pose_with_covariance(reading.pose),
            twist=Fields(twist=twist, covariance=0.01 * np.eye(6).ravel()),
        )
    if isinstance(reading, Range):
        return 'range', Fields(
            header=header(reading.stamp, reading.frame),
            field_of_view=reading.field_of_view,
            min_range=0.0,
            max_range=reading.max_range,
            range=reading.distance,
        )
    lidar = next(sensor for sensor in sensors if sensor.frame == reading.frame)
    ranges = np.full(lidar.beams, inf, np.float32)
    ranges[lidar.angles.searchsorted(reading.angles)] = reading.ranges
    return 'scan', Fields(
        header=header(reading.stamp, reading.frame),
        angle_min=float(lidar.angles[0]),
        angle_max=float(lidar.angles[-1]),
        angle_increment=lidar.field_of_view / lidar.beams,
        time_increment=lidar.sweep / (lidar.beams - 1),
        range_min=0.0,
        range_max=reading.max_range,
        ranges=ranges,
    )
