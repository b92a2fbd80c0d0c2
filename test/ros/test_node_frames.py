"""Mounts, frame ids, namespaces and clocks."""

import re
from dataclasses import replace
from math import pi

import pytest
from bond.msg import Status as Beat
from builtin_interfaces.msg import Time
from nav_msgs.msg import OccupancyGrid, Odometry
from rosgraph_msgs.msg import Clock
from support.ros import FLAT, Robot
from tf2_msgs.msg import TFMessage

from kalman_localization.messages.fields import seconds_of
from kalman_localization.ros.demo.sensor_messages import as_message, grid_message
from kalman_localization.ros.fields import transform
from kalman_localization.ros.interfaces import latched
from kalman_localization.simulation.raster import rasterise
from kalman_localization.simulation.robot import simulate
from kalman_localization.simulation.sensors import Lidar


def test_a_mount_arrives_late_on_tf_through_a_chain(network):
    moving = network.node.create_publisher(TFMessage, '/tf', 100)
    robot = Robot(network, scenario=replace(FLAT, sensors=(Lidar(mount=(0.1, 0.2, pi / 2)),)), mounts=None)
    robot.drive(5.0)
    status = robot.status(lambda status: status.cause == 'no_mount', lambda: robot.drive(0.2))
    assert 'laser' in status.message and int(status.values['dropped: no mount']) >= 20

    chain = [
        transform(105.0, 'base_link', 'deck', (0.1, 0.0, 0.0)),
        transform(105.0, 'deck', 'mast', (0.0, 0.0, pi / 2)),
        transform(105.0, 'mast', 'laser', (0.2, 0.0, 0.0)),
    ]

    def go_on():
        moving.publish(TFMessage(transforms=chain))
        robot.drive(0.2)

    robot.status(lambda status: status.cause != 'no_mount', go_on)
    assert robot.tracks(within=0.05)


def test_leading_slashes_and_an_empty_child_frame(network):
    def as_in_ros_1(message):
        message.header.frame_id = '/' + message.header.frame_id
        if isinstance(message, Odometry):
            message.child_frame_id = ''

    transforms = network.listen(TFMessage, '/tf')
    robot = Robot(network, {'global_frame_id': '/map'}, mounts='static')
    robot.alter = as_in_ros_1
    assert robot.tracks()
    assert {(t.header.frame_id, t.child_frame_id) for m in transforms for t in m.transforms} == {
        ('map', 'odom')
    }


def test_two_robots_share_one_map_and_nothing_else(network):
    def prefixed(prefix):
        def alter(message):
            message.header.frame_id = prefix + message.header.frame_id
            if isinstance(message, Odometry):
                message.child_frame_id = prefix + message.child_frame_id

        return alter

    grid = grid_message(rasterise(FLAT.plan, FLAT.start[:2]))
    network.node.create_publisher(OccupancyGrid, '/map', latched()).publish(grid)
    transforms = network.listen(TFMessage, '/tf')
    backwards = (Lidar(mount=(-0.1, 0.0, pi)),)
    scenarios = {
        'a': FLAT,
        'b': replace(FLAT, start=(6.5, 1.3, 0.0), route=FLAT.route[4:], sensors=backwards),
    }
    robots = {}
    for name, scenario in scenarios.items():
        mount = transform(0.0, f'{name}/base_link', f'{name}/laser', scenario.sensors[0].mount)
        network.node.create_publisher(TFMessage, '/tf_static', latched()).publish(
            TFMessage(transforms=[mount])
        )
        robots[name] = Robot(
            network, {'map': None, 'map_topic': '/map'}, scenario, namespace=f'/{name}', mounts=None
        )
        robots[name].alter = prefixed(f'{name}/')
    for robot in robots.values():
        network.wait(lambda robot=robot: 'The map is ready' in robot.process.log(), 'the map')
    for _ in range(10):
        for robot in robots.values():
            robot.drive(0.5)
    for name, robot in robots.items():
        assert robot.tracks(1.0)
        status = robot.status()
        assert status.name == f'{name}/kalman_localization: localization'
        assert {key.split()[1] for key in status.values if key.startswith('sensor ')} == {f'{name}/laser'}
    assert {t.child_frame_id for m in transforms for t in m.transforms} == {'a/odom', 'b/odom'}


def test_a_looped_bag_restarts_cleanly_and_the_timers_run_on(network):
    clock = network.node.create_publisher(Clock, '/clock', 10)
    beats = network.listen(Beat, 'bond')
    robot = Robot(network, {'use_sim_time': True}, replace(FLAT, first_stamp=160.0))
    robot.alter = lambda message: clock.publish(Clock(clock=message.header.stamp))
    assert robot.tracks(43.0)

    robot.steps = simulate(robot.scenario, seed=1)
    robot.drive(0.5, answered=False)  # one old stamp is not yet a restart
    assert robot.tracks()
    assert seconds_of(robot.poses[-1].header.stamp) < 200.0
    since = len(beats)
    assert robot.status().values['restarts'] == '1'
    robot.status(lambda status: status.cause == 'no_odometry')  # with /clock stopped, too
    assert len(beats) > since and len({beat.instance_id for beat in beats}) == 1


def test_ranges_on_another_clock_are_named_and_zero_means_now(network):
    def ahead(message):
        message.header.stamp.sec += 0 if isinstance(message, Odometry) else 7

    def unstamped(message):
        if not isinstance(message, Odometry):
            message.header.stamp = Time()

    robot = Robot(network)
    robot.alter = ahead
    message = robot.drive_until(lambda status: status.cause == 'clock').message
    assert float(re.search(r'(\S+) s ', message)[1]) == pytest.approx(7.0, abs=0.2)
    robot.alter = unstamped
    assert robot.tracks()


def test_unstamped_odometry_is_answered_with_the_time_of_its_arrival(network):
    robot = Robot(network)
    message = as_message(next(robot.steps).readings[0]._replace(stamp=0.0), ())[1]
    before = network.node.get_clock().now().nanoseconds / 1e9
    robot.send('odom', message, answered=False)
    network.wait(lambda: robot.poses, 'a pose')
    assert (
        before <= seconds_of(robot.poses[0].header.stamp) <= network.node.get_clock().now().nanoseconds / 1e9
    )
