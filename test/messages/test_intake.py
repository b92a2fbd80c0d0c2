"""Messages through the real localizer."""

from math import nan, pi

import numpy as np
import pytest
from pytest import approx
from support.bag_writing import drive, initial_pose, odometry, true_pose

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
            if topic == '/tf_static':
                self.intake.transforms(message, static=True)
            else:
                (self.intake.odometry if topic == '/odom' else self.intake.scan)(message, index / 20)


@pytest.mark.parametrize('lidar', [(0.0, 0.0, 0.0), (pi, 0.0, 0.0), (0.0, 0.0, pi), (pi, 0.0, pi / 2)])
def test_it_tracks_however_the_lidar_is_mounted(lidar):
    robot = Robot(drive(3.0, lidar=lidar))
    assert robot.localizer.estimate.pose == approx(true_pose(2.9), abs=0.01)
    assert {correction.frame for correction in robot.corrections} == {'laser'}
    assert not robot.intake.dropped and not robot.warnings


def test_no_mount_names_the_frame_until_the_mount_comes():
    messages = list(drive(9.0, mounted_after=5.0))
    robot = Robot(messages[:100])
    assert robot.localizer.health.cause == 'no_mount'
    assert 'laser' in robot.localizer.health.message
    robot.feed(messages[100:])
    assert robot.localizer.health.cause == ''
    assert robot.localizer.estimate.pose == approx(true_pose(8.9), abs=0.01)
    assert robot.intake.dropped == {'no mount': 50}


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
