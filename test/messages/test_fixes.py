from math import inf, nan

import numpy as np
import pytest
from pytest import approx
from support.bag_writing import fix, make
from support.converting import robot

AT = (1.0, 2.0, 0.5)


def with_orientation(message, *quaternion):
    message.pose.pose.orientation = make('geometry_msgs/Quaternion', *quaternion)
    return message


def correlated(xy, variances=(0.04, 0.09, 0.01)):
    message = fix(AT, variances=variances)
    message.pose.covariance[[1, 6]] = xy
    return message


@pytest.mark.parametrize('frame', ['map', '/map', ''])
def test_a_fix_keeps_its_stamp_source_pose_and_covariance(frame):
    message = correlated(0.03)
    message.header.frame_id = frame
    message.pose.covariance[[5, 30]] = 0.005
    converter = robot()
    stamp, source, pose, covariance, has_heading = converter.read_fix(message, 7.0, '/tag')
    assert (stamp, source, has_heading) == (1.0, '/tag', True) and pose == approx(AT)
    assert covariance == approx(np.array([[0.04, 0.03, 0.005], [0.03, 0.09, 0], [0.005, 0, 0.01]]))
    assert converter.warnings == []


def test_a_stamp_of_zero_is_the_time_of_arrival():
    assert robot().read_fix(fix(AT, 0.0), 7.0, '/tag').stamp == 7.0


@pytest.mark.parametrize(
    'message',
    [
        *(fix(AT, variances=(0.04, 0.04, yaw)) for yaw in (10.0, 1e9, inf, nan, -1.0)),
        with_orientation(fix(AT, variances=(0.04, 0.04, 0.01)), 0.0, 0.0, 0.0, 0.0),
        with_orientation(fix(AT, variances=(0.04, 0.04, 0.0)), 0.0, 0.0, 0.0, 1.0),
        with_orientation(fix(AT, variances=(0.04, 0.04, 1e6)), nan, nan, nan, nan),
    ],
)
def test_a_fix_may_have_no_heading(message):
    converter = robot()
    reading = converter.read_fix(message, 1.0, '/uwb')
    assert not reading.has_heading and reading.pose == (1.0, 2.0, 0.0)
    assert reading.covariance == approx(np.diag([0.04, 0.04, np.pi**2])) and converter.warnings == []


def test_a_heading_of_zero_with_a_variance_is_a_heading():
    assert robot().read_fix(fix((1.0, 2.0, 0.0)), 1.0, '/dock').has_heading


def test_a_covariance_that_was_left_at_zero_is_assumed_with_a_note():
    converter = robot()
    reading = converter.read_fix(fix(AT, variances=(0, 0, 0)), 1.0, '/tag')
    assert reading.has_heading and reading.covariance == approx(0.01 * np.eye(3))
    assert '/tag' in converter.notes[0] and '0.1 m' in converter.notes[0]


@pytest.mark.parametrize('message', [fix(AT, variances=(1e-12, 1e-12, 1e-12)), correlated(0.06)])
def test_no_fix_is_believed_to_be_exact_in_any_direction(message):
    covariance = robot().read_fix(message, 1.0, '/tag').covariance
    assert np.linalg.eigvalsh(covariance[:2, :2])[0] == approx(0.02**2) and covariance[2, 2] >= 0.0099**2


@pytest.mark.parametrize(
    ('message', 'reason'),
    [
        (fix(AT, frame='camera'), 'fix in the wrong frame'),
        (fix((nan, 2.0, 0.5)), 'bad fix'),
        (fix((1.0, 1e9, 0.5), variances=(1, 1, 1e6)), 'bad fix'),
        (with_orientation(fix(AT), 0.0, 0.0, nan, nan), 'bad fix'),
        (with_orientation(fix(AT), 0.0, 0.0, 45.0, 1.0), 'bad fix'),
        *((fix(AT, variances=(x, 0.01, 0.01)), 'bad fix covariance') for x in (nan, inf, -1.0, -1e-9, 1e6)),
        (correlated(0.1), 'bad fix covariance'),
        (correlated(nan), 'bad fix covariance'),
    ],
)
def test_a_bad_fix_is_dropped_and_its_source_is_named(message, reason):
    converter = robot()
    assert converter.read_fix(message, 1.0, '/tag') is None
    assert converter.log.dropped == {reason: 1} and '/tag' in converter.warnings[0]
