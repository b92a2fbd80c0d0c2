"""The node's topics, on a simulated robot."""

import signal
from dataclasses import replace
from math import nan

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import Float64
from std_srvs.srv import Empty
from support.ros import ERROR, FLAT, OK, Robot, initial_pose
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from kalman_localization.geometry import compose
from kalman_localization.messages.fields import planar_pose, seconds_of
from kalman_localization.ros.demo.sensor_messages import as_message
from kalman_localization.ros.fields import X_Y_YAW
from kalman_localization.ros.interfaces import latched
from kalman_localization.simulation import scenarios
from kalman_localization.simulation.robot import simulate

MIXED = scenarios.flat(scenarios.LIDAR + scenarios.SONARS)


def test_each_tick_is_answered_with_a_pose_and_map_to_odom(network):
    transforms = network.listen(TFMessage, '/tf')
    robot = Robot(network, {'transform_tolerance': 1}, replace(MIXED, first_stamp=1.7e9), mounts='static')
    assert robot.tracks()

    odometry = next(robot.steps).readings[0]
    message = as_message(odometry, ())[1]
    message.header.stamp.nanosec += 1  # more than a float can hold
    robot.send('odom', message)
    pose = robot.poses[-1]
    assert pose.header.frame_id == 'map'
    covariance = pose.pose.covariance[X_Y_YAW].reshape(3, 3)
    assert np.allclose(covariance, covariance.T)
    assert 0.0 < np.linalg.eigvalsh(covariance)[0] < np.linalg.eigvalsh(covariance)[-1] < 0.1**2

    network.wait(lambda: transforms[-1].transforms[0].header.stamp == pose.header.stamp, 'map to odom')
    stamped = transforms[-1].transforms[-1]
    assert 1.0 <= seconds_of(stamped.header.stamp) - odometry.stamp < 2.001
    assert (stamped.header.frame_id, stamped.child_frame_id) == ('map', 'odom')
    shift, turn = stamped.transform.translation, stamped.transform.rotation
    map_to_odom = shift.x, shift.y, 2 * np.arctan2(turn.z, turn.w)
    assert compose(map_to_odom, odometry.pose) == pytest.approx(robot.pose, abs=1e-9)

    late = network.listen(PoseWithCovarianceStamped, 'pose', latched())
    assert network.wait(lambda: late, 'the latched pose') == [pose]


def test_diagnostics_say_how_the_filter_and_each_sensor_are_doing(network):
    ratios = network.listen(Float64, 'kalman_localization/snis_ratio')
    robot = Robot(network, scenario=MIXED)
    assert robot.tracks()
    values = robot.status().values
    assert 0.0 < float(values['snis']) < float(values['threshold'])
    assert 0.0 < float(values['ellipse minor (m)']) <= float(values['ellipse major (m)']) < 0.1
    assert abs(float(values['ellipse direction (deg)'])) <= 90.0
    assert float(values['odometry distance_scale']) == pytest.approx(1.0, abs=0.05)
    assert all(float(values[f'sensor {s.frame} accepted_share']) > 0.5 for s in MIXED.sensors)
    assert ratios[-1].data == pytest.approx(float(values['snis']) / float(values['threshold']), rel=1e-4)


def test_silence_raises_the_alarm_and_it_clears_by_itself(network):
    robot = Robot(network)
    assert robot.tracks()
    assert robot.status(lambda status: status.cause == 'no_odometry').level == ERROR
    assert robot.tracks()


def test_a_change_of_level_is_told_at_once_and_a_carried_robot_finds_itself(network):
    robot = Robot(network)
    assert robot.tracks(20.0)
    odometry = next(robot.steps).readings[0]
    robot.steps = (
        step._replace(
            readings=[
                step.readings[0]._replace(pose=compose(odometry.pose, step.readings[0].pose)),
                *step.readings[1:],
            ]
        )
        for step in simulate(replace(robot.scenario, first_stamp=odometry.stamp))
    )
    since = len(robot.statuses)
    robot.drive(2.0)  # a tenth of a second, in real time
    robot.state()
    assert 'lost' in {status.cause for status in robot.statuses[since:] if status.level == ERROR}
    assert robot.tracks(15.0)


def test_best_effort_publishers_connect(network):
    assert Robot(network, scenario=MIXED, qos=qos_profile_sensor_data).tracks()


def test_bad_odometry_is_dropped_counted_and_logged_once(network):
    robot = Robot(network)
    robot.drive(2.0)
    for field, value in (('x', nan), ('y', 1e300), ('w', 0.0)):
        message = as_message(next(robot.steps).readings[0], ())[1]
        pose = message.pose.pose
        pose.orientation.z = 0.0
        setattr(pose.orientation if field == 'w' else pose.position, field, value)
        robot.send('odom', message, answered=False)
    assert len(robot.poses) == 40
    assert robot.tracks()
    assert robot.status().values['dropped: bad odometry'] == '3'
    assert robot.process.log().count('is not a pose') == 1
    assert all(np.isfinite([*planar_pose(p.pose.pose), *p.pose.covariance]).all() for p in robot.poses)


def test_an_initial_pose_is_floored_or_refused_in_the_wrong_frame(network):
    robot = Robot(network, initial_pose((8.0, 3.0, 2.0)), replace(FLAT, sensors=()))
    robot.send_initial_pose(FLAT.start, frame='odom')
    robot.drive(0.05)
    assert robot.pose == pytest.approx((8.0, 3.0, 2.0))
    network.wait(lambda: "frame 'odom' was refused" in robot.process.log(), 'the refusal')
    robot.send_initial_pose(FLAT.start)
    robot.drive(0.05)
    assert robot.error < 0.05
    assert robot.poses[-1].pose.covariance[[0, 7, 35]].min() > 1e-6
    assert robot.status().values['dropped: initial pose in the wrong frame'] == '1'


def test_the_service_searches_the_map_again(network):
    robot = Robot(network, {'recover': False, **initial_pose((8.0, 3.0, 2.0))})
    robot.drive(10.0)
    assert robot.status().level == ERROR and robot.error > 1.0
    network.call(Empty, 'reinitialize_global_localization')
    robot.drive_until(lambda status: status.level == OK, answered=False)
    assert robot.tracks(1.0)


def test_markers_show_walls_ellipse_and_beams(network):
    robot = Robot(network)
    robot.drive(2.0)
    arrays = network.listen(MarkerArray, 'kalman_localization/markers')

    def drawn():
        markers = {marker.ns: marker for array in arrays for marker in array.markers if marker.points}
        return markers if markers.keys() >= {'walls', 'ellipse', 'accepted', 'rejected'} else None

    markers = network.wait(drawn, 'markers', lambda: robot.drive(0.2))
    assert {marker.header.frame_id for marker in markers.values()} == {'map'}
    assert [c for p in markers['walls'].points for c in (p.x, p.y)] == FLAT.plan.segments.ravel().tolist()
    assert len(markers['accepted'].points) > 5 * len(markers['rejected'].points)
    centre = np.mean([(p.x, p.y) for p in markers['ellipse'].points[:-2]], axis=0)
    assert np.hypot(*(centre - robot.truth[:2])) < 0.3


def test_rival_places_are_drawn_while_it_is_ambiguous(network):
    arrays = network.listen(MarkerArray, 'kalman_localization/markers')
    robot = Robot(network, initial_pose(), scenarios.twin_rooms())
    assert robot.drive_until(lambda status: status.cause == 'ambiguous', answered=False).level == ERROR
    network.wait(
        lambda: any(m.ns == 'rivals' and m.points for array in arrays for m in array.markers), 'rivals'
    )


@pytest.mark.parametrize('name', ['ukf', 'particle'])
def test_the_other_filters_track(network, name):
    assert Robot(network, {'filter': name}, MIXED).tracks()


def test_it_runs_without_tf2_msgs_and_bond_and_says_so(network):
    robot = Robot(network, without=['tf2_msgs', 'bond'])
    assert robot.tracks()
    for said in (robot.process.log(), robot.status().notes):
        assert 'tf2_msgs is not installed' in said and 'bond is not installed' in said
    assert network.node.count_publishers('/tf') == network.node.count_publishers('bond') == 0


def test_it_runs_on_the_only_executor_that_humble_has(network):
    assert Robot(network, scenario=MIXED, mounts='static', without=['rclpy.experimental']).tracks()


@pytest.mark.parametrize('number', [signal.SIGINT, signal.SIGTERM])
def test_it_exits_with_zero_however_often_it_is_told_to_stop(network, number):
    robot = Robot(network)
    robot.drive(1.0)
    network.wait(lambda: robot.process.send_signal(number) or robot.process.poll() is not None, 'the exit')
    assert robot.process.returncode == 0
