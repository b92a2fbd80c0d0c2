"""Odometry, stamps and sweeps as real drivers send them."""

import re
from dataclasses import replace
from functools import cache
from math import pi

import numpy as np
import pytest

from benchmarks.recordings import poses_at, simulated
from benchmarks.tracks import DEFAULTS, drive, follow, starting_at
from kalman_localization.geometry import between, compose
from kalman_localization.localizer.localizer import Localizer
from kalman_localization.localizer.outputs import Level
from kalman_localization.models.readings import Odometry, Scan
from kalman_localization.parameters import Sensor
from kalman_localization.simulation import scenarios
from kalman_localization.simulation.sensors import Lidar

SENSORS = {'lidar': scenarios.LIDAR, 'beams': scenarios.BEAMS}
either_kind = pytest.mark.parametrize('kind', SENSORS)


@cache
def sound(kind):
    """Sixteen seconds in the flat, from stamp 100."""
    return simulated(replace(scenarios.flat(SENSORS[kind]), duration=16.0))


@cache
def sound_track(kind):
    return drive(sound(kind))


def started(recording, parameters=DEFAULTS):
    return Localizer(starting_at(recording.start, parameters), recording.walls)


def odometry_changed(readings, change):
    return [change(r) if isinstance(r, Odometry) else r for r in readings]


def ranges_restamped(readings, offset):
    return [r if isinstance(r, Odometry) else r._replace(stamp=r.stamp + offset) for r in readings]


def rmse(track, truth):
    return np.sqrt(np.mean(track.errors(truth) ** 2))


def assert_as_good_as_sound(kind, readings, parameters=DEFAULTS):
    recording = sound(kind)
    track = follow(started(recording, parameters), readings)
    assert rmse(track, recording.truth) <= 1.2 * rmse(sound_track(kind), recording.truth) + 0.002
    assert track.share(Level.OK) >= sound_track(kind).share(Level.OK) - 0.05, track.main_causes()


@either_kind
def test_a_restarted_odometry_driver_moves_map_to_odom_and_not_the_pose(kind):
    recording = sound(kind)
    before, after = recording.excerpt(100.0, 112.0), recording.excerpt(112.0, 117.0)
    origin = [r for r in before if isinstance(r, Odometry)][-1].pose
    after = odometry_changed(after, lambda r: r._replace(pose=between(origin, r.pose)))
    localizer = started(recording)
    follow(localizer, before)
    old = localizer.estimate
    localizer.add(after[0])
    assert localizer.estimate.pose == pytest.approx(old.pose, abs=0.06)
    assert localizer.estimate.map_to_odom == pytest.approx(old.pose, abs=0.06)
    assert_as_good_as_sound(kind, before + after)


@either_kind
@pytest.mark.parametrize(
    'change',
    [
        pytest.param(lambda r: r._replace(pose=(0.0, 0.0, r.pose[2])), id='speed and heading'),
        pytest.param(lambda r: r._replace(twist=(0.0, 0.0, 0.0)), id='pose only'),
        pytest.param(lambda r: r._replace(pose=(0.0, 0.0, 0.0)), id='twist only'),
        pytest.param(lambda r: r._replace(pose=compose((5e5, 4e6, 2.0), r.pose)), id='far origin'),
    ],
)
def test_whichever_fields_the_odometry_fills_in(kind, change):
    assert_as_good_as_sound(kind, odometry_changed(sound(kind).readings, change))


@pytest.mark.parametrize('with_position', [True, False])
def test_a_robot_that_drives_sideways(with_position):
    """The same drive, told from a base frame that looks to the robot's right."""
    recording, right = sound('beams'), (0.0, 0.0, -pi / 2)

    def crabwise(reading):
        if not isinstance(reading, Odometry):
            return reading._replace(mount=between(right, reading.mount))
        x, y, yaw = between(right, compose(reading.pose, right))
        pose = (x, y, yaw) if with_position else (0.0, 0.0, yaw)
        return Odometry(reading.stamp, pose, (0.0, reading.twist[0], reading.twist[2]))

    track = drive(
        replace(
            recording, start=compose(recording.start, right), readings=list(map(crabwise, recording.readings))
        )
    )
    assert rmse(track, recording.truth) <= 1.2 * rmse(sound_track('beams'), recording.truth) + 0.002


@either_kind
def test_every_third_odometry_message_lost(kind):
    kept = [r for r in sound(kind).readings if not isinstance(r, Odometry) or round(r.stamp * 20) % 3]
    assert_as_good_as_sound(kind, kept)


@either_kind
def test_every_odometry_message_twice(kind):
    twice = [r for r in sound(kind).readings for _ in range(1 + isinstance(r, Odometry))]
    assert_as_good_as_sound(kind, twice)


@either_kind
def test_a_looped_bag_is_a_clean_restart(kind):
    recording = sound(kind)
    localizer = started(recording)
    track = follow(localizer, recording.readings * 2)
    assert localizer.restarts == 1
    assert localizer.health.level == Level.OK
    assert track.errors(recording.truth)[track.stamps > 101.0].max() < 0.15


@either_kind
@pytest.mark.parametrize('lateness', [0.2, -0.2])
def test_late_and_early_ranges_are_applied_at_their_own_stamp(kind, lateness):
    recording = sound(kind)
    arriving = sorted(recording.readings, key=lambda r: r.stamp + lateness * (not isinstance(r, Odometry)))
    localizer = started(recording)
    follow(localizer, arriving)
    assert not localizer.dropped
    assert localizer.estimate.pose == pytest.approx(sound_track(kind).poses[-1], abs=1e-3)


@either_kind
@pytest.mark.parametrize('offset', [-7.0, 7.0, 1.7e9])
def test_ranges_on_another_clock_are_named_with_the_offset(kind, offset):
    recording = sound(kind)
    localizer = started(recording)
    track = follow(localizer, ranges_restamped(recording.readings, offset))
    assert set(track.causes[track.stamps > 105.0]) == {'clock'}
    numbers = [float(word) for word in re.findall(r'\d+\.?\d*(?:e\+?\d+)?', localizer.health.message)]
    assert pytest.approx(abs(offset), rel=0.05) in numbers
    assert localizer.restarts == 0
    assert track.errors(recording.truth).max() < 0.5


def test_a_time_offset_mends_another_clock():
    parameters = replace(DEFAULTS, sensors={'laser': Sensor(time_offset=-7.0)})
    assert_as_good_as_sound('lidar', ranges_restamped(sound('lidar').readings, 7.0), parameters)


@pytest.mark.parametrize('offset', [-90.0, 1e6])
@pytest.mark.parametrize('reading_type', [Odometry, Scan])
def test_one_wild_stamp_does_no_lasting_harm(reading_type, offset):
    recording = sound('lidar')
    before, after = recording.excerpt(100.0, 108.0), recording.excerpt(108.0, 117.0)
    last = [r for r in before if isinstance(r, reading_type)][-1]
    localizer = started(recording)
    follow(localizer, [*before, last._replace(stamp=last.stamp + offset), *after])
    assert localizer.stamp == 116.0
    assert localizer.health.level == Level.OK
    assert localizer.estimate.pose == pytest.approx(sound_track('lidar').poses[-1], abs=0.01)


def test_a_slow_sweep_in_a_fast_turn_is_undistorted():
    there_and_back = ((1.5, 1.5), (2.0, 1.5))
    spinning = replace(
        scenarios.flat((Lidar(sweep=0.12),)), route=there_and_back, turn_rate=1.7, duration=10.0
    )
    recording = simulated(spinning)

    def heading_rmse(readings):
        track = follow(started(recording), readings)
        errors = np.unwrap(track.poses[:, 2]) - poses_at(recording.truth, track.stamps)[:, 2]
        return np.sqrt(np.mean(errors**2))

    untimed = [r._replace(delays=None) if isinstance(r, Scan) else r for r in recording.readings]
    assert heading_rmse(recording.readings) < 0.02 < heading_rmse(untimed)
    backwards = [
        r._replace(delays=0.12 - r.delays) if isinstance(r, Scan) and r.delays is not None else r
        for r in recording.readings
    ]
    assert heading_rmse(backwards) < heading_rmse(untimed), 'a driver that has reversed the beams is noticed'


@either_kind
def test_no_update_is_rejected_as_the_heading_wraps(kind):
    westward = ((2.6, 3.05), (2.0, 2.9), (1.4, 3.05), (1.4, 5.0))
    sensors = tuple(replace(sensor, clutter=0.0, missed=0.0) for sensor in SENSORS[kind])
    recording = simulated(
        replace(scenarios.flat(sensors), start=(3.4, 3.0, 3.13), route=westward, duration=3.0)
    )
    assert np.sum(abs(np.diff(recording.reference[:, 3])) > 6.0) >= 2
    localizer = started(recording)
    corrections = [correction for reading in recording.readings for correction in localizer.add(reading)]
    assert np.mean(np.concatenate([correction.accepted for correction in corrections])) > 0.97
    track = drive(recording)
    assert abs(np.unwrap(track.poses[:, 2]) - poses_at(recording.truth, track.stamps)[:, 2]).max() < 0.1


def test_a_ukf_with_a_very_uncertain_heading_does_not_flip():
    recording = simulated(
        replace(scenarios.flat(()), start=(3.4, 3.0, 3.13), route=((1.4, 2.9),), duration=2.0)
    )
    unsure = replace(DEFAULTS, filter='ukf', initial_pose=replace(DEFAULTS.initial_pose, yaw_sigma=1.6))
    track = drive(recording, unsure)
    assert np.cos(track.poses[:, 2] - pi).min() > 0.95
    assert np.sqrt(track.covariances[:, 2, 2]) == pytest.approx(1.6, rel=0.05)


@either_kind
def test_parked_for_ten_minutes_the_covariance_neither_grows_nor_collapses(kind):
    sensors = tuple(replace(sensor, rate=2.0) for sensor in SENSORS[kind])
    recording = simulated(replace(scenarios.flat(sensors), route=(), rate=2.0, duration=600.0))
    track = drive(recording)
    sigmas = np.sqrt(np.diagonal(track.covariances, axis1=1, axis2=2))[track.stamps >= 120.0]
    assert np.all((sigmas > 0.5 * sigmas[0]) & (sigmas < 1.5 * sigmas[0]))
    assert sigmas[:, :2].min() > 0.002
    assert track.errors(recording.truth).max() < 0.05
    # Four ranges that never move cannot tell this place from others.
    assert np.mean(track.causes == ('' if kind == 'lidar' else 'starting')) > 0.95, track.main_causes()


def test_an_initial_pose_with_zero_covariance_is_floored():
    recording = sound('lidar')
    localizer = started(recording)
    localizer.add(recording.readings[0])
    localizer.set_pose(compose(recording.start, (0.08, -0.05, 0.03)), np.zeros((3, 3)))
    assert np.linalg.eigvalsh(localizer.estimate.covariance).min() > 1e-6
    assert follow(localizer, recording.excerpt(100.01, 103.0)).errors(recording.truth)[-1] < 0.03
