"""Odometry and TF as robots really have them, and topics that are wired wrongly."""

import struct
from dataclasses import replace
from math import atan2

import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import serialize_message
from sensor_msgs.msg import LaserScan, Range
from support.ros import ERROR, FLAT, WARN, Robot
from tf2_msgs.msg import TFMessage

from kalman_localization.geometry import compose
from kalman_localization.messages.fields import planar_pose, seconds_of
from kalman_localization.ros import serialized
from kalman_localization.ros.demo.sensor_messages import as_message
from kalman_localization.ros.fields import header, set_pose, transform
from kalman_localization.simulation import scenarios


def test_map_to_base_on_tf_is_right_while_another_filter_owns_odom_to_base(network):
    heard, tf = network.listen(TFMessage, '/tf'), network.node.create_publisher(TFMessage, '/tf', 100)
    robot, fused = Robot(network), {}

    def publish_fused(message):
        if isinstance(message, Odometry):
            stamp = seconds_of(message.header.stamp)
            fused[stamp] = compose(
                (0.4, -0.3, 0.02 * (stamp - FLAT.first_stamp)), planar_pose(message.pose.pose)
            )
            tf.publish(TFMessage(transforms=[transform(stamp, 'odom', 'base_link', fused[stamp])]))

    robot.alter = publish_fused
    assert robot.tracks()
    now = max(fused)
    (last,) = network.wait(
        lambda: [
            t
            for m in heard
            for t in m.transforms
            if t.header.stamp == robot.poses[-1].header.stamp and t.header.frame_id == 'map'
        ],
        'map to odom',
    )
    shift, turn = last.transform.translation, last.transform.rotation
    on_tf = compose((shift.x, shift.y, 2 * atan2(turn.z, turn.w)), fused[now])
    assert on_tf == pytest.approx(robot.pose, abs=0.02)


@pytest.mark.parametrize('without', [[], ['rclpy.experimental']], ids=['events', 'humble'])
def test_odometry_that_is_only_on_tf_needs_no_parameter(network, without):
    tf = network.node.create_publisher(TFMessage, '/tf', 100)
    robot = Robot(network, mounts='static', without=without)
    network.connect(tf, robot.drivers['scan'])
    for tick in range(round(4 * FLAT.rate)):
        robot.truth, (odometry, *scans) = next(robot.steps)
        moved = transform(odometry.stamp, 'odom', 'base_link', odometry.pose)
        tf.publish(TFMessage(transforms=[transform(odometry.stamp, 'base_link', 'wheel', (0.0, 0.2, tick))]))
        tf.publish(TFMessage(transforms=[moved]))
        for scan in scans:
            robot.drivers['scan'].publish(as_message(scan, FLAT.sensors)[1])
        if tick > 2 * FLAT.rate:
            network.wait(
                lambda at=moved.header.stamp: robot.poses and robot.poses[-1].header.stamp == at, 'a pose'
            )
        else:
            robot.state()
    assert robot.error < 0.05 and robot.statuses[-1].level != ERROR
    assert 'Odometry is taken from TF: odom to base_link' in robot.process.log()


def test_the_heads_of_serialized_messages_are_read_whatever_the_padding():
    names = ['x' * length for length in range(1, 10)]
    for parent in names:
        data = serialize_message(TFMessage(transforms=[transform(7.5, parent, n, (1, 2, 3)) for n in names]))
        assert list(serialized.child_frame_ids(data)) == names
        assert serialized.frame_id(data, serialized.FIRST_TRANSFORM) == parent
    assert serialized.stamp(serialize_message(Range(header=header(7.5, 's'))), serialized.HEADER) == (7, 5e8)


def test_messages_that_are_cut_off_are_dropped_and_counted(network):
    """As `ros2 bag play` sends them from a damaged bag."""
    tf = network.node.create_publisher(TFMessage, '/tf', 100)
    robot = Robot(network)
    robot.drive(1.0)
    network.connect(tf)
    odometry = serialize_message(Odometry(header=header(101.0, 'odom')))
    moved = serialize_message(TFMessage(transforms=[transform(101.0, 'odom', 'base_link', FLAT.start)]))
    for length in (8, 12, 24, 48):
        robot.drivers['odom'].publish(odometry[:length])
        tf.publish(moved[:length])
    robot.status(lambda status: status.values.get('dropped: unreadable') == '8')
    assert 'is not a whole' in robot.process.log()
    assert robot.tracks()


def send_as(robot, topic, change):
    """From now on, the bytes of this topic's messages go through `change`."""
    send = robot.send
    robot.send = lambda name, message, answered: send(
        name, *((change(message), False) if name == topic else (message, answered))
    )


def test_humbles_range_without_a_variance_is_used(network):
    def as_humble(message):
        message.variance = 123.0
        data = serialize_message(message)
        return data[: data.rindex(struct.pack('<f', 123.0))]

    if not hasattr(Range, 'variance'):
        pytest.skip('every Range is like that here')
    robot = Robot(network, scenario=scenarios.flat(scenarios.SONARS))
    for topic in robot.drivers.keys() - {'odom'}:
        send_as(robot, topic, as_humble)
    assert robot.tracks(20.0, within=0.2)
    assert 'dropped: unreadable' not in robot.status().values


@pytest.mark.parametrize(
    ('topic', 'cause'), [('odom', 'no_odometry'), ('scan', 'no_ranges'), ('sonar_front', 'no_ranges')]
)
def test_a_topic_that_cannot_be_read_is_reported_as_that(network, topic, cause):
    sensors = (*FLAT.sensors, scenarios.SONARS[0]) if topic == 'sonar_front' else FLAT.sensors
    robot = Robot(network, scenario=replace(FLAT, sensors=sensors))
    send_as(robot, topic, lambda message: serialize_message(message)[:32])
    robot.drive(5.0)
    status = robot.status(lambda status: 'cannot be read' in status.message, lambda: robot.drive(0.2))
    assert status.cause == cause and f'/{topic} ' in status.message
    del robot.send
    assert robot.tracks()
    assert 'cannot be read' not in robot.status(lambda status: status.cause == 'no_odometry').message


def test_a_second_node_of_the_same_name_is_named_while_it_runs(network):
    robot = Robot(network)
    assert not robot.status().notes
    second = network.run(robot.process.args)
    network.wait(lambda: '2 nodes publish /kalman_localization/stop' in robot.statuses[-1].notes, 'the note')
    network.wait(lambda: 'running twice' in robot.process.log(), 'the warning')
    second.terminate()
    network.wait(lambda: second.poll() is not None and not robot.statuses[-1].notes, 'the note to go')
    assert robot.process.log().count('running twice') == 1


def test_a_misspelt_range_topic_is_a_warning_with_the_nearest_that_exists(network):
    scenario = replace(FLAT, sensors=(*FLAT.sensors, scenarios.SONARS[0]))
    network.node.create_publisher(Range, 'sonar_left', 10)
    robot = Robot(network, {'range_topics': ['sonar_front', 'sonar_lfet']}, scenario)
    robot.drive(5.0)
    status = robot.status(lambda status: 'is /sonar_left' in status.message, lambda: robot.drive(0.2))
    assert status[:2] == (WARN, 'no_ranges') and '/sonar_lfet' in status.message
    assert '[WARN]' in next(line for line in robot.process.log().splitlines() if 'WARN no_ranges' in line)


def test_the_wait_for_an_unheard_sensor_follows_a_live_change_of_the_timeout(network):
    robot = Robot(network, {'range_topics': ['sonar'], 'alarm.timeout': 3600.0})
    assert robot.tracks()
    assert robot.set('alarm.timeout', 4.0).successful
    assert '/sonar' in robot.status().notes


def test_a_robot_with_only_sonars_is_not_asked_for_a_scan(network):
    robot = Robot(network, scenario=scenarios.flat(scenarios.SONARS))
    robot.drive(5.0)
    assert robot.status().cause != 'no_ranges' and not robot.statuses[-1].notes


def test_odometry_on_another_topic_and_unlisted_sonars_are_named_with_the_argument_to_give(network):
    network.node.create_publisher(Odometry, '/robot/wheels/odom', 10)
    network.node.create_publisher(Range, '/robot/sonar', 10)
    robot = Robot(network, {'alarm.timeout': 0.5}, replace(FLAT, sensors=()), namespace='/robot')
    status = robot.status(lambda status: 'odom_topic:=/robot/wheels/odom' in status.message)
    assert status[:2] == (ERROR, 'no_odometry') and 'Nothing has ever come on /robot/odom' in status.message
    assert '[ERROR]' in next(line for line in robot.process.log().splitlines() if 'ERROR no_odometry' in line)

    status = robot.status(lambda status: status.cause == 'no_ranges', lambda: robot.drive(0.2))
    assert 'Nothing has ever come on /robot/scan.' in status.message
    assert 'range_topics:=/robot/sonar' in status.message


def test_a_lidar_on_two_topics_is_noted(network):
    copies = network.node.create_publisher(LaserScan, 'filtered', 100)
    robot = Robot(network, {'scan_topics': ['scan', 'filtered']})
    network.connect(copies)
    robot.alter = lambda message: isinstance(message, LaserScan) and copies.publish(message)
    assert robot.tracks()
    assert 'filtered and scan carry the same readings' in robot.status().notes


def test_an_initial_pose_from_a_best_effort_publisher_counts_from_its_stamp(network):
    given = network.node.create_publisher(PoseWithCovarianceStamped, 'initialpose', qos_profile_sensor_data)
    robot = Robot(network, {'initial_pose.x': 8.0}, replace(FLAT, sensors=()))
    robot.drive(1.0)
    message = PoseWithCovarianceStamped(header=robot.poses[-1].header)
    set_pose(message.pose.pose.position, message.pose.pose.orientation, robot.truth)
    robot.drive(3.0)
    network.connect(given)
    given.publish(message)
    network.wait(lambda: robot.error < 1.0, 'the pose', lambda: robot.drive(0.05))
    assert robot.error < 0.15
