"""Odometry messages become one continuous path."""

from math import cos, sin

import pytest

from kalman_localization.geometry import compose
from kalman_localization.localizer.ordering.odometry_track import KEPT_SECONDS, OdometryTrack, Sample
from kalman_localization.models.readings import Odometry

ZERO = (0.0, 0.0, 0.0)
START, TWIST = (5.0, 2.0, 3.0), (0.5, 0.1, 1.0)


def arc(seconds):
    """The motion at `TWIST`."""
    forward, left, rate = TWIST
    c, s = cos(rate * seconds), sin(rate * seconds)
    return (forward * s - left * (1 - c)) / rate, (forward * (1 - c) + left * s) / rate, rate * seconds


def messages():
    """Four seconds at 10 Hz, in which the heading wraps and turns by more than pi."""
    return [Odometry(tick / 10, compose(START, arc(tick / 10)), TWIST) for tick in range(41)]


def track_of(messages, source='auto'):
    track = OdometryTrack(messages[0], source)
    for message in messages[1:]:
        track.add(message)
    return track


def motion(track):
    return Sample(0.0).step_to(track.latest)[:3]


def without_position(message):
    return message._replace(pose=(0.0, 0.0, message.pose[2]), twist=(*TWIST[:2], 0.0))


@pytest.mark.parametrize('named', [True, False], ids=['named', 'auto'])
@pytest.mark.parametrize(
    ('source', 'change'),
    [
        ('pose', lambda message: message._replace(twist=ZERO)),
        ('speed_heading', without_position),
        ('twist', lambda message: message._replace(pose=ZERO)),
    ],
    ids=['pose', 'speed_heading', 'twist'],
)
def test_every_source_gives_the_same_path(source, change, named):
    track = track_of([change(message) for message in messages()], source if named else 'auto')
    assert motion(track) == pytest.approx(arc(4.0))


def test_a_named_source_is_not_overruled():
    twist_says_parked = [message._replace(twist=ZERO) for message in messages()]
    assert motion(track_of(twist_says_parked, 'twist')) == ZERO


def test_there_and_back_is_no_motion_but_some_path():
    poses = [ZERO, (0.1, 0.0, 0.0), (0.1, 0.0, 0.2), (0.1, 0.0, 0.0), ZERO]
    track = track_of([Odometry(tick / 5, pose, ZERO) for tick, pose in enumerate(poses)])
    assert Sample(0.0).step_to(track.latest) == pytest.approx((0, 0, 0, 0.2, 0.4))


def test_the_path_is_interpolated_between_messages_and_held_beyond_them():
    track = track_of(messages())
    assert track.at(1.23).step_to(track.at(1.87))[:3] == pytest.approx(arc(0.64), abs=2e-3)
    assert track.at(1.23).stamp == pytest.approx(1.23)
    assert (track.at(-1.0), track.at(9.0)) == (Sample(0.0), track.latest)


def test_a_driver_that_restarts_at_zero_leaves_the_path_unbroken():
    restarted = [Odometry(2 + tick / 10, arc(tick / 10), TWIST) for tick in range(21)]
    track = track_of(messages()[:20] + restarted)
    assert motion(track) == pytest.approx(arc(4.0), abs=0.01)


def test_one_wild_pose_is_as_if_it_never_came():
    spoilt = messages()
    spoilt[20] = spoilt[20]._replace(pose=(90.0, -40.0, 1.0))
    assert track_of(spoilt).latest == track_of(spoilt[:20] + spoilt[21:]).latest


def test_one_absurd_twist_is_not_believed():
    spoilt = [message._replace(pose=ZERO) for message in messages()]
    spoilt[20] = spoilt[20]._replace(twist=(1e4, 0.0, 0.0))
    assert motion(track_of(spoilt)) == pytest.approx(arc(4.0), abs=0.01)


def test_slow_messages_are_not_jumps():
    track = track_of(messages()[::10])
    assert motion(track) == pytest.approx(arc(4.0))


def test_coasting_adds_blind_time_and_no_motion():
    track = track_of(messages())
    before = track.latest
    track.coast(6.5)
    assert track.latest == before._replace(stamp=6.5, blind=2.5)


def test_forgetting_keeps_the_path_from_the_horizon_on():
    track = track_of([Odometry(k / 10, (k / 20, 0.0, 0.0), (0.5, 0.0, 0.0)) for k in range(201)])
    at_horizon = track.at(2.95)
    track.forget_before(2.95)
    assert track.at(2.95) == at_horizon
    assert track.at(0.0).stamp == pytest.approx(2.9)
    track.forget_before(19.0)
    assert track.at(0.0).stamp == pytest.approx(20.0 - KEPT_SECONDS - 0.1)
