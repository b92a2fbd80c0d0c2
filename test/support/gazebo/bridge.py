"""The topics of gazebo/bridge.yaml between Gazebo and ROS: by ros_gz_bridge, or else by a small adapter.

The adapter fills in each message as ros_gz_bridge does. JSON leaves out the fields that are zero, and has
infinity as text.
"""

import os
from pathlib import Path
from xml.etree import ElementTree

import yaml
from builtin_interfaces.msg import Time
from geometry_msgs.msg import TransformStamped, Twist
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan, Range
from std_msgs.msg import Header
from support.gazebo.simulator import FOLDER
from tf2_msgs.msg import TFMessage

from kalman_localization.ros.fields import transform
from kalman_localization.ros.interfaces import latched

CONFIG = FOLDER / 'bridge.yaml'
TOPICS = yaml.safe_load(CONFIG.read_text())
SENSORS = ElementTree.parse(FOLDER / 'kalman_robot/model.sdf').findall('model/link/sensor')
# Gazebo sends the clock on every step, paused or not. The adapter passes on this many in a second.
CLOCK_RATE = 100


def installed_bridge():
    """The path of ros_gz_bridge's program, if the ROS that is sourced has it."""
    prefixes = filter(None, os.environ.get('AMENT_PREFIX_PATH', '').split(os.pathsep))
    programs = (Path(prefix, 'lib/ros_gz_bridge/parameter_bridge') for prefix in prefixes)
    return next(filter(Path.exists, programs), None)


def start_bridge(network, relay):
    """Also publishes the sensors' mounts, as gazebo.launch.py does."""
    network.node.create_publisher(TFMessage, '/tf_static', latched()).publish(mounts())
    if program := installed_bridge():
        network.run([program, '--ros-args', '-p', f'config_file:={CONFIG}'])
        return
    for entry in TOPICS:
        (_to_gazebo if entry['direction'] == 'ROS_TO_GZ' else _to_ros)(network.node, relay, entry)


def mounts():
    return TFMessage(transforms=[_mount(sensor) for sensor in SENSORS])


def _mount(sensor):
    x, y, z, _, _, yaw = map(float, sensor.findtext('pose').split())
    mount = transform(0.0, 'base_link', sensor.findtext('gz_frame_id'), (x, y, yaw))
    mount.transform.translation.z = z
    return mount


def _to_gazebo(node, relay, entry):
    publish = relay.advertise(entry['gz_topic_name'], entry['gz_type_name'])

    def forward(twist):
        publish({'linear': {'x': twist.linear.x}, 'angular': {'z': twist.angular.z}})

    node.create_subscription(Twist, entry['ros_topic_name'], forward, 10)


def _to_ros(node, relay, entry):
    kind, convert = CONVERTERS[entry['ros_type_name']]
    publisher = node.create_publisher(kind, entry['ros_topic_name'], 10)
    limit = CLOCK_RATE if kind is Clock else 0
    relay.subscribe(entry['gz_topic_name'], lambda message: publisher.publish(convert(message)), limit)


def _time(time):
    return Time(sec=int(time.get('sec', 0)), nanosec=time.get('nsec', 0))


def _label(message, key):
    return next(pair['value'][0] for pair in message['header']['data'] if pair['key'] == key)


def _header(message):
    return Header(stamp=_time(message['header']['stamp']), frame_id=_label(message, 'frame_id'))


def _copy(source, target):
    """Fill in a point, a vector or a quaternion."""
    for axis in target.get_fields_and_field_types():
        setattr(target, axis, float(source.get(axis, 0.0)))


def _clock(message):
    return Clock(clock=_time(message['sim']))


def _transforms(message):
    transforms = []
    for pose in message['pose']:
        stamped = TransformStamped(header=_header(pose), child_frame_id=_label(pose, 'child_frame_id'))
        _copy(pose['position'], stamped.transform.translation)
        _copy(pose['orientation'], stamped.transform.rotation)
        transforms.append(stamped)
    return TFMessage(transforms=transforms)


def _odometry(message):
    odometry = Odometry(header=_header(message), child_frame_id=_label(message, 'child_frame_id'))
    _copy(message['pose']['position'], odometry.pose.pose.position)
    _copy(message['pose']['orientation'], odometry.pose.pose.orientation)
    _copy(message['twist']['linear'], odometry.twist.twist.linear)
    _copy(message['twist']['angular'], odometry.twist.twist.angular)
    return odometry


def _scan(message):
    return LaserScan(
        header=_header(message),
        angle_min=float(message['angleMin']),
        angle_max=float(message['angleMax']),
        angle_increment=float(message['angleStep']),
        range_min=float(message['rangeMin']),
        range_max=float(message['rangeMax']),
        ranges=[float(distance) for distance in message['ranges']],
        intensities=[float(intensity) for intensity in message['intensities']],
    )


def _range(message):
    """The shortest ray, or a metre more than the maximum range if none has an echo."""
    scan = _scan(message)
    return Range(
        header=scan.header,
        radiation_type=Range.INFRARED,
        field_of_view=scan.angle_max - scan.angle_min,
        min_range=scan.range_min,
        max_range=scan.range_max,
        range=min(scan.range_max + 1.0, *scan.ranges),
    )


CONVERTERS = {
    'rosgraph_msgs/msg/Clock': (Clock, _clock),
    'tf2_msgs/msg/TFMessage': (TFMessage, _transforms),
    'nav_msgs/msg/Odometry': (Odometry, _odometry),
    'sensor_msgs/msg/LaserScan': (LaserScan, _scan),
    'sensor_msgs/msg/Range': (Range, _range),
}
