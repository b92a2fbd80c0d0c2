"""Real bags, published over DDS to the running node under simulated time."""

import csv
from dataclasses import replace

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message
from rosbags.rosbag2 import Reader
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan, Range
from support.recordings import recording
from support.ros import FLAT, OK, Robot, initial_pose
from tf2_msgs.msg import TFMessage

from kalman_localization import cli
from kalman_localization.messages.fields import seconds_of
from kalman_localization.ros.fields import set_stamp
from kalman_localization.ros.interfaces import latched

KINDS = {'Odometry': Odometry, 'LaserScan': LaserScan, 'Range': Range, 'TFMessage': TFMessage, 'Clock': Clock}


def play(network, data):
    """Like `ros2 bag play --clock`, but as fast as the node replies. Returns the robot, and stamp, x, y."""
    with Reader(data.bag) as bag:
        kinds = {c.topic: kind for c in bag.connections if (kind := KINDS.get(c.msgtype.split('/')[-1]))}
        publishers = {
            topic: network.node.create_publisher(kind, topic, latched(100) if topic == '/tf_static' else 100)
            for topic, kind in {**kinds, '/clock': Clock}.items()
            if topic != '/odom'
        }
        parameters = {'map': str(data.map), 'use_sim_time': True, **initial_pose(data.initial_pose)}
        parameters['range_topics'] = [topic for topic, kind in kinds.items() if kind is Range] or None
        robot = Robot(network, parameters, replace(FLAT, sensors=()))
        network.connect(*(publisher for topic, publisher in publishers.items() if topic != '/tf'))
        robot.status()
        for connection, logged, raw in bag.messages([c for c in bag.connections if c.topic in kinds]):
            if '/clock' not in kinds:
                publishers['/clock'].publish(Clock(clock=set_stamp(Clock().clock, logged / 1e9)))
            if connection.topic == '/odom':
                robot.send('odom', deserialize_message(bytes(raw), Odometry))
                continue
            publishers[connection.topic].publish(bytes(raw))
            if kinds[connection.topic] in (Range, LaserScan):
                robot.state()  # DDS keeps no order between topics
    track = [
        (seconds_of(p.header.stamp), p.pose.pose.position.x, p.pose.pose.position.y) for p in robot.poses
    ]
    return robot, np.array(track)


def distances(track, other):
    """From each point of the track to where the other was at that time."""
    return np.hypot(*(track[:, i] - np.interp(track[:, 0], other[:, 0], other[:, i]) for i in (1, 2)))


def test_create_sonar_live_is_within_a_centimetre_of_its_replay(network, tmp_path):
    data = recording('create_sonar')
    where = ['--map', data.map, '--out', tmp_path, '--initial-pose', *data.initial_pose]
    assert cli.main([str(word) for word in ('replay', data.bag, *where, '--no-report')]) == 0
    with (tmp_path / 'estimates.csv').open() as file:
        replayed = np.array(
            [[float(row[key]) for key in ('stamp', 'x', 'y')] for row in csv.DictReader(file)]
        )

    _, live = play(network, data)
    assert len(live) == 370
    assert distances(live, replayed).max() < 0.01


def test_what_gazebo_really_sends_is_tracked_to_a_centimetre(network):
    data = recording('gazebo')
    robot, live = play(network, data)
    reference = np.loadtxt(data.reference)
    covered = (reference[:, 0] >= live[0, 0]) & (reference[:, 0] <= live[-1, 0])
    assert covered.mean() > 0.99
    assert np.sqrt(np.mean(distances(reference[covered], live) ** 2)) < 0.01
    assert robot.statuses[-1].level == OK
