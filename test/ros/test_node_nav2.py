"""What Nav2's lifecycle manager and BasicNavigator do to AMCL, done to this node."""

import signal
from dataclasses import replace

import pytest
from bond.msg import Status as Beat
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import Transition
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from std_msgs.msg import Bool
from std_srvs.srv import Empty
from support.ros import ERROR, FLAT, Robot, initial_pose
from tf2_msgs.msg import TFMessage

from kalman_localization.messages.fields import planar_pose
from kalman_localization.ros.demo.sensor_messages import as_message
from kalman_localization.ros.fields import header, set_pose
from kalman_localization.ros.interfaces import latched
from kalman_localization.simulation import scenarios

CONFIGURE, ACTIVATE = Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE
DEACTIVATE, CLEANUP = Transition.TRANSITION_DEACTIVATE, Transition.TRANSITION_CLEANUP

AMCL_FILE = """
amcl:
  ros__parameters:
    alpha1: 0.2
    max_particles: 2000
    laser_model_type: likelihood_field
    base_frame_id: base_link
    odom_frame_id: wheels
    global_frame_id: floor
    scan_topic: front_scan
    transform_tolerance: 0.5
    set_initial_pose: true
    initial_pose: {x: 1.5, y: 1.5, z: 0.0, yaw: 0.0}
bt_navigator:
  ros__parameters:
    global_frame: map
"""


def test_a_manager_starts_pauses_resumes_resets_and_shuts_down(network):
    beats = network.listen(Beat, 'bond')
    robot = Robot(network, {'autostart': False, 'use_sim_time': True}, name='amcl')  # and no /clock yet

    def bond_after(transition, active):
        since = len(beats)
        assert robot.change_state(transition)
        wanted = 3 if active else 1
        network.wait(lambda: sum(beat.active == active for beat in beats[since:]) >= wanted, 'the bond')
        assert (beats[-1].id, beats[-1].active) == ('amcl', active)
        return beats[-1].instance_id

    assert robot.status()[:2] == (ERROR, 'starting') and robot.state() == 'unconfigured'
    assert not robot.change_state(ACTIVATE)
    assert robot.set('filter', 'ekf').successful and robot.set('history', 2.0).successful
    assert robot.change_state(CONFIGURE) and robot.state() == 'inactive'
    robot.drive(1.0, answered=False)
    assert not beats and not robot.poses
    first = bond_after(ACTIVATE, True)
    assert robot.state() == 'active' and robot.tracks()

    assert bond_after(DEACTIVATE, False) == first
    published = len(robot.poses)
    robot.drive(2.0, answered=False)
    assert len(robot.poses) == published and not beats[-1].active
    assert bond_after(ACTIVATE, True) != first
    robot.drive(0.05)
    assert robot.error < 0.1

    assert all(map(robot.change_state, (DEACTIVATE, CLEANUP)))
    network.wait(lambda: not robot.drivers['odom'].get_subscription_count(), 'the subscription to end')
    assert all(map(robot.change_state, (CONFIGURE, ACTIVATE)))
    network.connect(*robot.drivers.values())
    robot.drive(0.05)
    assert robot.error < 0.1  # where it was, not back at the initial pose
    bond_after(Transition.TRANSITION_ACTIVE_SHUTDOWN, False)
    assert robot.state() == 'finalized'


def test_a_reset_does_not_give_back_a_pose_that_was_ruled_out(network):
    rooms = replace(scenarios.twin_rooms(), route=())
    robot = Robot(network, initial_pose(), rooms)
    robot.drive(0.1, answered=False)
    robot.send_initial_pose((3.0, 3.5, 2.0))
    robot.drive_until(lambda status: status.cause == 'lost')
    assert all(map(robot.change_state, (DEACTIVATE, CLEANUP)))
    network.wait(lambda: not robot.drivers['odom'].get_subscription_count(), 'the subscription to end')
    assert all(map(robot.change_state, (CONFIGURE, ACTIVATE)))
    network.connect(*robot.drivers.values())
    robot.drive(2.0, answered=False)
    assert robot.status()[:2] == (ERROR, 'ambiguous')


def test_a_manager_takes_over_a_node_that_started_itself(network):
    robot = Robot(network)
    assert robot.state() == 'active'
    assert robot.change_state(CONFIGURE) and robot.state() == 'inactive'
    assert robot.change_state(ACTIVATE) and robot.tracks()
    assert not robot.change_state(CONFIGURE) and robot.state() == 'active'


def test_wait_until_nav2_active_returns_and_amcl_pose_flows_while_parked(network):
    heard = network.listen(PoseWithCovarianceStamped, 'amcl_pose', latched())
    robot = Robot(network, initial_pose(), replace(FLAT, route=()), name='amcl')
    assert robot.state() == 'active'
    robot.send('odom', as_message(next(robot.steps).readings[0], ())[1], answered=False)
    robot.status()
    assert not heard
    network.wait(lambda: heard, 'amcl_pose', lambda: robot.send_initial_pose(FLAT.start))
    assert planar_pose(heard[0].pose.pose) == pytest.approx(FLAT.start)
    (publisher,) = network.node.get_publishers_info_by_topic('/amcl_pose')
    assert publisher.qos_profile.reliability == ReliabilityPolicy.RELIABLE
    assert publisher.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL

    robot.drive(1.0)
    network.wait(lambda: heard[-1].header.stamp == robot.poses[-1].header.stamp, 'a fresh amcl_pose')
    robot.status()
    count = len(heard)
    network.call(Empty, 'request_nomotion_update')
    network.wait(lambda: len(heard) > count, 'amcl_pose on request')


def test_an_amcl_parameter_file_applies(network, tmp_path):
    (tmp_path / 'nav2.yaml').write_text(AMCL_FILE)
    transforms = network.listen(TFMessage, '/tf')
    scenario = replace(FLAT, sensors=(replace(FLAT.sensors[0], frame='front_scan'),))
    robot = Robot(
        network, initial_pose(), scenario, name='amcl', arguments=['--params-file', tmp_path / 'nav2.yaml']
    )
    assert robot.tracks()
    stamped = transforms[-1].transforms[0]
    assert (stamped.header.frame_id, stamped.child_frame_id) == ('floor', 'wheels')
    (line,) = (line for line in robot.process.log().splitlines() if 'alpha1' in line)
    assert line.endswith('ignored: alpha1, initial_pose.z, laser_model_type, max_particles')
    assert not robot.status().notes


def test_stop_is_true_unless_the_pose_may_be_steered_by_and_is_the_last_word(network):
    stops = network.listen(Bool, 'amcl/stop', convert=lambda message: message.data)
    robot = Robot(network, name='amcl')
    network.wait(lambda: len(stops) >= 5, 'stop to be repeated')
    assert all(stops)

    def stops_after(trouble):
        assert robot.tracks(1.0)
        network.wait(lambda: not stops[-1], 'leave to drive', lambda: robot.drive(0.05))
        trouble()
        network.wait(lambda: stops[-1] and robot.statuses[-1].level == ERROR, 'stop')
        return robot.statuses[-1].message

    assert 'silent' in stops_after(lambda: None)
    assert 'not active' in stops_after(lambda: robot.change_state(DEACTIVATE))
    assert robot.change_state(ACTIVATE)
    assert 'shut down' in stops_after(lambda: robot.process.send_signal(signal.SIGINT))
    network.wait(lambda: robot.process.poll() is not None, 'the exit')
    assert stops[-1] and robot.statuses[-1].level == ERROR


def test_the_service_sets_the_initial_pose(network):
    service = pytest.importorskip('nav2_msgs.srv').SetInitialPose
    robot = Robot(network, initial_pose(), replace(FLAT, sensors=()), name='amcl')
    given = PoseWithCovarianceStamped(header=header(0.0, 'map'))
    set_pose(given.pose.pose.position, given.pose.pose.orientation, (8.0, 3.0, 2.0))
    network.call(service, 'set_initial_pose', pose=given)
    robot.drive(0.05)
    assert robot.pose == pytest.approx((8.0, 3.0, 2.0))
