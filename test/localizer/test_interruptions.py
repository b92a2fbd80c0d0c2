"""Streams that stall, lag or leap, and changes made while running: near relatives of the common faults."""

from dataclasses import replace
from functools import cache
from math import inf

import pytest

from benchmarks.recordings import poses_at, simulated
from benchmarks.tracks import DEFAULTS, drive, follow, starting_at
from kalman_localization.geometry import between
from kalman_localization.localizer.localizer import Localizer
from kalman_localization.localizer.outputs import Level
from kalman_localization.maps.index import WallIndex
from kalman_localization.maps.plan import Walls
from kalman_localization.models.readings import Odometry, Range
from kalman_localization.parameters import Sensor
from kalman_localization.simulation import faults, scenarios
from kalman_localization.simulation.sensors import Lidar, Ranger

SENSORS = {'lidar': (Lidar(rate=10.0),), 'beams': scenarios.BEAMS}
either_kind = pytest.mark.parametrize('kind', SENSORS)


@cache
def sound(kind):
    """Sixteen seconds in the flat, from stamp 100."""
    return simulated(replace(scenarios.flat(SENSORS[kind]), duration=16.0))


def is_odometry(reading, start=-inf, end=inf):
    return isinstance(reading, Odometry) and start < reading.stamp < end


def run(recording, readings):
    localizer = Localizer(starting_at(recording.start), recording.walls)
    return localizer, follow(localizer, readings)


def assert_ends_well(recording, readings):
    localizer, track = run(recording, readings)
    assert (localizer.restarts, localizer.health.cause) == (0, '')
    assert track.errors(recording.truth)[-1] < 0.1


@either_kind
def test_odometry_that_lags_the_ranges_is_taken_up_again_after_a_gap(kind):
    kept = [r for r in sound(kind).readings if not is_odometry(r, 105.0, 107.0)]
    assert_ends_well(sound(kind), sorted(kept, key=lambda r: r.stamp + 0.12 * is_odometry(r)))


@either_kind
def test_odometry_that_stalls_and_comes_in_a_burst_is_no_restart(kind):
    burst = sorted(sound(kind).readings, key=lambda r: 108.0 if is_odometry(r, 105.0, 108.0) else r.stamp)
    assert_ends_well(sound(kind), burst)


def test_scans_carry_the_pose_while_odometry_is_silent():
    recording = sound('lidar')
    _, track = run(recording, [r for r in recording.readings if not is_odometry(r, 105.0, 113.0)])
    errors = track.errors(recording.truth)
    assert errors.max() < 0.15
    assert 'no_odometry' in track.causes and 'lost' not in track.causes


def test_a_clock_that_leaps_ahead_is_not_driven_through_at_the_last_speed():
    recording = sound('beams')
    speeds = [r._replace(pose=(0.0, 0.0, r.pose[2])) if is_odometry(r) else r for r in recording.readings]
    _, track = run(recording, [r._replace(stamp=r.stamp + 60.0 * (r.stamp > 102.0)) for r in speeds])
    true_time = replace(track, stamps=track.stamps - 60.0 * (track.stamps > 160.0))
    assert true_time.errors(recording.truth).max() < 1.0


def test_a_slow_driver_that_restarts_near_its_origin_is_not_taken_for_one_bad_message():
    recording = sound('beams')
    slow = [r for r in recording.excerpt(100.0, 108.0) if not (is_odometry(r) and r.stamp % 1)]
    origin = next(r.pose for r in slow if is_odometry(r, 103.5))
    _, track = run(
        recording, [r._replace(pose=between(origin, r.pose)) if is_odometry(r, 103.5) else r for r in slow]
    )
    assert track.errors(recording.truth)[-1] < 0.5


def test_odometry_with_no_twist_that_is_fast_from_the_start_is_motion_and_not_jumps():
    corridor = simulated(replace(scenarios.bare_corridor(), speed=5.0, rate=10.0, duration=4.0))
    poses_only = [r._replace(twist=(0.0, 0.0, 0.0)) if is_odometry(r) else r for r in corridor.readings]
    assert run(corridor, poses_only)[1].errors(corridor.truth)[-1] < 1.5


def test_a_parked_robot_follows_a_new_map_that_is_shifted():
    parked = simulated(replace(scenarios.flat(), route=(), duration=12.0))
    localizer, _ = run(parked, parked.excerpt(100.0, 105.0))
    localizer.set_map(WallIndex(Walls(parked.plan.segments + (0.08, 0.0) * 2)))
    assert follow(localizer, parked.excerpt(105.0, 112.0)).levels[-1] == Level.OK
    assert localizer.estimate.pose[0] == pytest.approx(parked.start[0] + 0.08, abs=0.02)


def test_late_scans_from_before_a_given_pose_are_not_held_against_it():
    recording = sound('lidar')
    arriving = sorted(recording.readings, key=lambda r: r.stamp + 0.25 * (not is_odometry(r)))
    given_at = next(index for index, r in enumerate(arriving) if is_odometry(r, 110.0))
    localizer = Localizer(starting_at((8.0, 3.0, 2.0), replace(DEFAULTS, recover=False)), recording.walls)
    follow(localizer, arriving[:given_at])
    localizer.set_pose(tuple(poses_at(recording.truth, [localizer.stamp])[0]))
    assert set(follow(localizer, arriving[given_at:]).causes) <= {'', 'starting'}


def test_a_frame_that_was_heard_once_is_not_a_silent_sensor():
    recording = sound('lidar')
    stray = Range(101.0, 'cliff', (0.0, 0.0, 0.0), inf, 0.0, 1.0)
    assert_ends_well(recording, sorted([*recording.readings, stray], key=lambda r: r.stamp))


def test_a_sensor_with_inch_steps_is_not_called_frozen_along_a_wall():
    precise = tuple(replace(beam, sigma=0.003, clutter=0.0, missed=0.0) for beam in scenarios.BEAMS)
    wheels = scenarios.Wheels(distance_noise=0.005, turn_noise=0.003)
    corridor = simulated(replace(scenarios.corridor(precise), wheels=wheels, duration=25.0))
    coarse = [
        r if is_odometry(r) else r._replace(distance=round(r.distance / 0.0254, 0) * 0.0254)
        for r in corridor.readings
    ]
    assert not run(corridor, coarse)[1].left_out


def test_a_bound_sensor_whose_wall_is_out_of_reach_is_not_at_fault():
    flat = simulated(replace(scenarios.flat([Ranger(w, wall=w) for w in ('south', 'west')]), duration=40.0))
    assert any(not is_odometry(r) and r.distance == inf for r in flat.readings)
    assert not drive(flat, replace(DEFAULTS, sensors={w: Sensor(wall=w) for w in flat.frames})).left_out


@either_kind
def test_a_clock_that_is_set_back_does_not_move_the_robot(kind):
    recording = sound(kind)
    localizer = Localizer(starting_at(recording.start), recording.walls)
    for reading in recording.excerpt(100.0, 110.5):
        localizer.add(reading._replace(stamp=reading.stamp - 3.0 * (reading.stamp >= 110.0)))
    assert localizer.restarts == 1
    assert localizer.estimate.pose[:2] == pytest.approx(poses_at(recording.truth, [110.45])[0, :2], abs=0.1)


def test_a_missing_mount_is_named_at_once_while_there_is_no_pose():
    recording = sound('lidar')
    localizer = Localizer(DEFAULTS, recording.walls)
    localizer.add(next(filter(is_odometry, recording.readings)))
    localizer.set_unmounted(frozenset({'laser'}))
    assert localizer.health[:2] == (Level.ERROR, 'no_mount')


def test_the_only_lidar_freezing_is_an_error():
    recording = sound('lidar')
    localizer, _ = run(recording, faults.frozen(recording.readings, 'laser', 108.0))
    assert localizer.health[:2] == (Level.ERROR, 'sensor:laser')
    assert 'frozen' in localizer.health.message
