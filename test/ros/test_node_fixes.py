"""Absolute fixes, over DDS."""

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from support.ros import FLAT, OK, Robot, initial_pose

from kalman_localization.ros.fields import set_pose
from kalman_localization.simulation import scenarios


def send_fix(robot, tags, frame='map'):
    """Of the true pose, at the stamp of the latest odometry."""
    message = PoseWithCovarianceStamped()
    message.header.stamp, message.header.frame_id = robot.stamp, frame
    set_pose(message.pose.pose.position, message.pose.pose.orientation, robot.truth)
    message.pose.covariance = np.diag([0.05, 0.05, 0.0, 0.0, 0.0, 0.03]).ravel() ** 2
    tags.publish(message)


def tagged_robot(network, parameters=(), scenario=FLAT):
    tags = network.node.create_publisher(PoseWithCovarianceStamped, 'tag_pose', 10)
    robot = Robot(network, {'pose_topics': ['tag_pose'], **dict(parameters)}, scenario)
    robot.alter = lambda message: setattr(robot, 'stamp', message.header.stamp)
    network.connect(tags)
    return robot, tags


def test_fixes_decide_between_twin_rooms_and_have_a_line_in_the_diagnostics(network):
    robot, tags = tagged_robot(network, initial_pose(), scenarios.twin_rooms())
    robot.drive_until(lambda status: status.cause == 'ambiguous', answered=False)
    for _ in range(8):
        send_fix(robot, tags)
        robot.drive(0.5)
    assert robot.tracks(1.0)
    assert robot.status().values['sensor /tag_pose used'] == 'True'


def test_a_silent_source_is_no_alarm_and_a_fix_in_another_frame_is_dropped(network):
    robot, tags = tagged_robot(network, {'alarm.timeout': 1.0})
    assert robot.tracks() and robot.status().notes == ''
    status = robot.status(
        lambda status: 'dropped: fix in the wrong frame' in status.values,
        lambda: (robot.drive(0.2), send_fix(robot, tags, 'camera')),
    )
    assert status.level == OK and "/tag_pose is in the frame 'camera'" in robot.process.log()


def test_a_topic_that_nothing_publishes_and_the_nodes_own_pose_are_noted(network):
    robot = Robot(network, {'pose_topics': ['tga_pose', 'amcl_pose']})
    assert robot.tracks()
    status = robot.status(lambda status: 'Nothing publishes /tga_pose, of pose_topics' in status.notes)
    assert "/amcl_pose, of pose_topics, is this node's own output" in status.notes
    assert 'sensor /amcl_pose used' not in status.values
