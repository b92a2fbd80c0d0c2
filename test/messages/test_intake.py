"""Messages through the real localizer."""

from math import nan, pi

import numpy as np
import pytest
from pytest import approx
from support.bag_writing import drive, initial_pose, odometry, odometry_on_tf, transform, true_pose

from kalman_localization.geometry import compose
from kalman_localization.localizer.localizer import Localizer
from kalman_localization.maps.index import WallIndex
from kalman_localization.maps.plan import Walls
from kalman_localization.messages.intake import Intake
from kalman_localization.settings.schema import build

ROOM = WallIndex(Walls(np.array([[0, 0, 8, 0], [8, 0, 8, 5], [8, 5, 0, 5], [0, 5, 0, 0]], float)))


class Robot:
    def __init__(self, messages=(), settings=()):
        parameters = build({'initial_pose.x': 1.1, 'initial_pose.y': 1.9, **dict(settings)})
        self.warnings, self.corrections = [], []
        self.localizer = Localizer(parameters, ROOM)
        self.intake = Intake(self.localizer, parameters, self.warnings.append)
        self.intake.on_correction = self.corrections.append
        self.feed(messages)

    def feed(self, messages):
        for index, (topic, message) in enumerate(messages):
            if topic.startswith('/tf'):
                self.intake.transforms(message, topic == '/tf_static', index / 20)
            else:
                (self.intake.odometry if topic == '/odom' else self.intake.scan)(message, index / 20)


@pytest.mark.parametrize('lidar', [(0.0, 0.0, 0.0), (pi, 0.0, 0.0), (0.0, 0.0, pi), (pi, 0.0, pi / 2)])
def test_it_tracks_however_the_lidar_is_mounted(lidar):
    robot = Robot(drive(3.0, lidar=lidar))
    assert robot.localizer.estimate.pose == approx(true_pose(2.9), abs=0.01)
    assert {correction.frame for correction in robot.corrections} == {'laser'}
    assert not robot.intake.dropped and not robot.warnings


def test_no_mount_names_the_frame_until_the_mount_comes():
    messages = list(drive(12.0, mounted_after=8.0))
    robot = Robot(messages[:10])
    health = robot.localizer.health
    assert not health.trusted and 'No mount is known for laser' in health.message
    robot.feed(messages[10:160])
    assert robot.localizer.health.cause == 'no_mount'
    assert 'laser' in robot.localizer.health.message
    robot.feed(messages[160:])
    assert robot.localizer.health.cause == ''
    assert robot.localizer.estimate.pose == approx(true_pose(11.9), abs=0.01)
    assert robot.intake.dropped == {'no mount': 80}


def test_parameters_of_a_misspelt_frame_are_named_with_the_nearest():
    robot = Robot(drive(11.0), {'sensors.lazer.sigma': 0.05, 'sensors.laser.bias': 0.001})
    (note,) = robot.intake.notes
    assert 'sensors.lazer' in note and "nearest is 'laser'" in note


def test_bad_odometry_leaves_the_estimate_as_if_it_never_came():
    messages = list(drive(2.0))
    spoilt = Robot([*messages[:21], ('/odom', odometry(100.95, (nan, 0.0, 0.0))), *messages[21:]])
    assert spoilt.localizer.estimate.pose == Robot(messages).localizer.estimate.pose


def test_scans_stamped_zero_are_used():
    messages = list(drive(3.0))
    for topic, message in messages:
        if topic == '/scan':
            message.header.stamp.sec = message.header.stamp.nanosec = 0
    assert Robot(messages).localizer.estimate.pose == approx(true_pose(2.9), abs=0.03)


def test_what_the_localizer_drops_is_counted_and_told():
    messages = list(drive(4.0))
    robot = Robot([*messages, messages[2]])
    assert sum(robot.intake.dropped.values()) == 1
    assert next(iter(robot.intake.dropped)) in robot.warnings[0]


@pytest.mark.parametrize(
    'covariance', [np.zeros(36), np.full(36, nan), -np.eye(6), np.ones(36) - 0.5 * np.eye(6).ravel()]
)
@pytest.mark.parametrize('frame', ['map', '/map'])
def test_an_initial_pose_gets_a_positive_covariance_whatever_it_says(frame, covariance):
    robot = Robot(drive(1.0))
    assert robot.intake.initial_pose(initial_pose((4.0, 3.0, 1.0), frame, covariance))
    assert robot.localizer.estimate.pose == approx((4.0, 3.0, 1.0))
    assert np.linalg.eigvalsh(robot.localizer.estimate.covariance).min() > 0.0


@pytest.mark.parametrize(
    ('message', 'cause'),
    [(initial_pose((4.0, 3.0, 1.0), 'odom'), "frame 'odom'"), (initial_pose((nan, 3.0, 1.0)), 'not a pose')],
)
def test_a_bad_initial_pose_is_refused_with_the_cause(message, cause):
    robot = Robot(drive(1.0))
    before = robot.localizer.estimate.pose
    assert not robot.intake.initial_pose(message)
    assert robot.localizer.estimate.pose == before
    assert cause in robot.warnings[0]


@pytest.mark.parametrize(('stamp', 'given_for'), [(101.0, 1.0), (0.0, 5.9), (5.0, 5.9), (1.7e9, 5.9)])
def test_motion_since_the_stamp_of_an_initial_pose_is_added_if_that_is_recent(stamp, given_for):
    robot = Robot(drive(6.0))
    assert robot.intake.initial_pose(initial_pose(true_pose(given_for), stamp=stamp))
    assert robot.localizer.estimate.pose == approx(true_pose(5.9), abs=0.01)


@pytest.mark.parametrize(
    ('settings', 'odom', 'child'),
    [
        ({}, 'odom', 'base_link'),
        ({'odometry.source': 'tf'}, 'odom', 'base_link'),
        ({}, 'robot/odom_combined', 'footprint'),
        ({'base_frame_id': 'base_link'}, 'odom', 'footprint'),
        ({'odom_frame_id': 'wheels'}, 'wheels', 'base_link'),
    ],
)
def test_odometry_that_is_only_on_tf_is_found_among_other_transforms(settings, odom, child):
    robot = Robot([('/tf_static', transform('footprint', 'base_link'))] * (child == 'footprint'), settings)
    for message in odometry_on_tf(drive(4.0), odom, child):
        others = [transform('map', odom), transform('other/odom', 'other/base'), transform(odom, 'cart')]
        robot.feed([*(('/tf', other) for other in others), message])
    assert robot.localizer.estimate.pose == approx(true_pose(3.9), abs=0.01)
    assert (robot.intake.odom_frame, robot.intake.base_frame) == (odom, settings.get('base_frame_id', child))
    assert robot.intake.health.cause == '' and not robot.warnings
    wanted = [robot.intake.wants_transform(frame) for frame in (child, 'new', odom, 'other/base', 'cart')]
    assert wanted == [True, True, False, False, False]


@pytest.mark.parametrize('source', ['auto', 'tf'])
def test_the_topic_and_tf_are_never_mixed(source):
    robot, messages = Robot(settings={'odometry.source': source}), list(drive(3.0))
    for message, on_tf in zip(messages, odometry_on_tf(drive(3.0)), strict=True):
        if message[0] == '/odom':
            message[1].pose.pose.position.y += 0.2
            robot.feed([on_tf])
        robot.feed([message])
    assert robot.intake.odometry_on_tf == (source == 'tf') and not robot.intake.dropped
    assert robot.localizer.estimate.pose == approx(true_pose(2.9), abs=0.01)


def test_tf_is_named_when_it_falls_silent_and_never_stands_in_for_named_fields():
    messages = [*odometry_on_tf(drive(2.0)), *(m for m in list(drive(6.0))[41:] if m[0] == '/scan')]
    assert 'on TF is silent' in Robot(messages).intake.health.message
    assert Robot(messages, {'odometry.source': 'twist'}).localizer.estimate is None


@pytest.mark.parametrize('wheels', ['moving', 'stuck at zero'])
@pytest.mark.parametrize('delay', [-0.13, 0.0, 0.03, 0.45])
def test_map_to_odom_is_made_from_what_tf_has(wheels, delay):
    def fused(time):
        return compose((0.5, -0.4, 0.05 * time), true_pose(time))

    robot = Robot()
    for topic, message in drive(5.0):
        time = message.header.stamp.sec - 100 + message.header.stamp.nanosec / 1e9 if topic == '/odom' else 0
        if topic == '/odom':
            message.header.frame_id = 'wheel_odom'
            if wheels == 'stuck at zero':
                message.pose.pose.position.x = message.pose.pose.position.y = 0.0
            x, y, yaw = fused(time - delay)
            robot.feed([('/tf', transform('odom', 'base_link', (x, y, 0), (0, 0, yaw), 100 + time - delay))])
        robot.feed([(topic, message)])
        if topic == '/odom':
            map_to_odom = robot.intake.tf_odometry.map_to_odom(robot.localizer.estimate)
    paired = 4.9 - max(delay, 0.0)
    assert compose(map_to_odom, fused(paired)) == approx(true_pose(paired), abs=0.015)
    assert robot.intake.odom_frame == 'odom'


@pytest.mark.parametrize('stamp', [3.0, 1.7e9])
def test_tf_on_another_clock_counts_as_it_stands(stamp):
    robot = Robot([*drive(2.0), ('/tf', transform('odom', 'base_link', (7.0, 8.0, 0.0), stamp=stamp))])
    estimate = robot.localizer.estimate
    assert compose(robot.intake.tf_odometry.map_to_odom(estimate), (7.0, 8.0, 0.0)) == approx(estimate.pose)


def test_the_health_says_why_every_reading_is_dropped_until_one_is_not():
    def spoilt(bad_topic):
        for topic, message in drive(8.0):
            if topic == bad_topic == '/scan':
                message.range_max = 0.0
            elif topic == bad_topic:
                message.pose.pose.position.x = nan
            yield topic, message

    assert 'is not a pose' in Robot(spoilt('/odom')).intake.health.message
    robot = Robot(spoilt('/scan'))
    assert robot.intake.health.cause == 'no_ranges'
    assert "'laser' says that it measures from 0.1 to 0 m" in robot.intake.health.message
    robot.feed(list(drive(9.0))[-20:])
    assert robot.intake.health == robot.localizer.health
