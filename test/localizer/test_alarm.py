"""SNIS is the alarm. Each rule of `docs/health.md` has a test here, and so has each kind of mishap."""

from dataclasses import replace
from functools import cache
from math import inf

import numpy as np
import pytest

from benchmarks.recordings import simulated
from benchmarks.tracks import DEFAULTS, drive, follow, starting_at
from kalman_localization.localizer.localizer import Localizer
from kalman_localization.localizer.outputs import Level
from kalman_localization.maps.plan import Walls
from kalman_localization.models.readings import Odometry, Range, Scan
from kalman_localization.simulation import faults, scenarios

CLEAN_BEAMS = tuple(replace(beam, clutter=0.0, missed=0.0) for beam in scenarios.BEAMS)
RIGS = {'lidar': scenarios.LIDAR, 'beams': CLEAN_BEAMS, 'both': scenarios.LIDAR + scenarios.SONARS}
NO_RECOVERY = replace(DEFAULTS, recover=False)
ONSET = 120.0


@cache
def laps(rig):
    return simulated(replace(scenarios.flat(RIGS[rig]), duration=70.0))


def continued(rig, onward, since, seconds):
    """At `ONSET` the robot is suddenly where the other recording has it at `since`."""
    first, truth = laps(rig), onward.truth[onward.truth[:, 0] >= since] + (ONSET - since, 0, 0, 0)
    readings = faults.splice(
        first.excerpt(100.0, ONSET), onward.excerpt(since, since + seconds), ONSET - since
    )
    return replace(
        first, readings=list(readings), reference=np.vstack([first.truth[first.truth[:, 0] < ONSET], truth])
    )


@cache
def kidnapped(rig):
    return continued(rig, laps(rig), 145.0, 20.0)


def box(width, depth):
    corners = np.array([(0, 0), (width, 0), (width, depth), (0, depth)], float)
    return Walls(np.hstack([corners, np.roll(corners, -1, axis=0)]))


@pytest.mark.parametrize('rig', ['lidar', 'beams'])
def test_without_recovery_the_snis_of_a_kidnapped_robot_breaches_and_stays_breached(rig):
    track = drive(kidnapped(rig), NO_RECOVERY)
    is_breached = track.snis > track.thresholds
    assert not is_breached[track.stamps < ONSET].any()
    assert is_breached[track.stamps > ONSET + 2.0].mean() > 0.95
    assert set(track.levels[track.stamps > ONSET + 2.0]) == {Level.ERROR}


@pytest.mark.parametrize(('rig', 'metres'), [('lidar', 0.2), ('both', 0.2), ('beams', 0.8)])
def test_a_kidnapped_robot_is_stopped_and_relocalized(rig, metres):
    track = drive(kidnapped(rig))
    assert track.metres_astray(kidnapped(rig).truth) < metres
    assert 'lost' in track.causes
    assert track.levels[-1] == Level.OK and track.errors(kidnapped(rig).truth)[-1] < 0.1


@pytest.mark.parametrize('rig', ['lidar', 'beams'])
def test_a_pose_in_doubt_is_an_error_from_the_first_breach(rig):
    track = drive(kidnapped(rig))
    first = np.argmax(track.snis > track.thresholds)
    assert track.stamps[first] >= ONSET
    assert track.levels[first] == Level.ERROR


@pytest.mark.parametrize('rig', ['lidar', 'beams'])
def test_nothing_is_learnt_while_the_pose_is_not_confirmed(rig):
    recording = kidnapped(rig)
    localizer = Localizer(starting_at(recording.start, NO_RECOVERY), recording.walls)
    follow(localizer, [r for r in recording.readings if r.stamp < ONSET + 3.0])
    before = localizer.calibration
    follow(localizer, [r for r in recording.readings if r.stamp >= ONSET + 3.0])
    assert localizer.calibration[:3] == pytest.approx(before[:3], abs=1e-9)
    assert localizer.calibration[3:] == before[3:]


@pytest.mark.parametrize('rig', ['lidar', 'both'])
@pytest.mark.parametrize('pose', [(8.6, 3.4, 2.0), (4.2, 5.7, -1.0), (1.5, 1.5, 0.0)])
def test_a_kidnapped_robot_that_halts_relocalizes_where_it_stands(rig, pose):
    recording = continued(
        rig, simulated(replace(scenarios.flat(RIGS[rig]), start=pose, route=(), duration=4.0)), 100.0, 4.0
    )
    track = drive(recording)
    assert Level.ERROR in track.levels
    assert track.levels[-1] == Level.OK and track.errors(recording.truth)[-1] < 0.05


def test_a_view_counts_once_however_long_the_robot_stays():
    """The second room has a cupboard on the map that this view only just contradicts."""
    rooms = scenarios.twin_rooms()
    parked = simulated(replace(rooms, route=(), duration=60.0))
    plan = Walls(np.vstack([rooms.plan.segments, (13.5, 0.5, 13.5, 0.8)]))
    track = follow(Localizer(DEFAULTS, replace(parked, plan=plan).walls), parked.readings)
    assert set(track.levels) == {Level.ERROR}
    assert track.causes[-1] == 'ambiguous'


def test_a_parked_robot_is_not_stopped_by_two_flaws_of_the_map_that_it_keeps_seeing():
    recording = laps('beams')
    _, *pose = recording.truth[recording.truth[:, 0] < ONSET][-1]
    parked = simulated(replace(scenarios.flat(CLEAN_BEAMS), start=tuple(pose), route=(), duration=20.0))
    readings = [
        r._replace(distance=r.distance + 0.8)
        if isinstance(r, Range) and r.stamp > ONSET - 0.25 and r.frame in ('beam_left', 'beam_front')
        else r
        for r in continued('beams', parked, 100.0, 20.0).readings
    ]
    assert drive(replace(recording, readings=readings)).share(Level.ERROR) == 0.0


def test_people_before_two_sensors_of_a_parked_robot_do_not_stop_it():
    recording = laps('beams')
    _, *pose = recording.truth[recording.truth[:, 0] < ONSET][-1]
    parked = simulated(replace(scenarios.flat(CLEAN_BEAMS), start=tuple(pose), route=(), duration=20.0))
    readings = [
        r._replace(distance=0.35 + 0.1 * np.sin(9 * r.stamp))
        if isinstance(r, Range) and r.stamp > ONSET + 2.0 and r.frame in ('beam_left', 'beam_front')
        else r
        for r in continued('beams', parked, 100.0, 20.0).readings
    ]
    assert drive(replace(recording, readings=readings)).share(Level.ERROR) == 0.0


def pushed(recording, seconds=8.0):
    readings = faults.wrong_odometry(
        recording.excerpt(100.0, 145.0), ONSET, ONSET + seconds, scale=0.0, turn_scale=0.0
    )
    return replace(recording, readings=list(readings))


def test_a_lidar_follows_a_robot_that_is_pushed():
    track = drive(pushed(laps('lidar')))
    assert track.errors(laps('lidar').truth).max() < 0.3
    assert 'odometry' in track.causes and track.share(Level.ERROR) == 0.0


def test_ranges_that_change_stop_a_robot_that_is_pushed_while_its_odometry_stands():
    track = drive(pushed(laps('beams')))
    assert track.stamps[track.levels == Level.ERROR][0] < ONSET + 4.0
    assert track.metres_astray(laps('beams').truth) < 1.0


def test_a_push_that_no_wall_can_measure_stops_the_robot():
    """The lidar sees the push begin, at a door, and then only bare walls."""
    short_sighted = (replace(scenarios.LIDAR[0], max_range=3.0, rate=10.0),)
    corridor = simulated(
        replace(scenarios.corridor(short_sighted), start=(9.0, 0.0, 0.0), speed=1.0, duration=13.0)
    )
    readings = faults.wrong_odometry(corridor.readings, 104.0, scale=0.0, turn_scale=0.0)
    track = drive(replace(corridor, readings=list(readings)))
    assert track.errors(corridor.truth)[-1] > 2.0
    assert set(track.levels[track.stamps > 110.0]) == {Level.ERROR}


@pytest.mark.parametrize('rig', ['lidar', 'beams'])
def test_a_robot_that_is_stuck_while_its_wheels_spin(rig):
    _, *pose = laps(rig).truth[laps(rig).truth[:, 0] < ONSET][-1]
    parked, metres = replace(scenarios.flat(RIGS[rig]), start=tuple(pose), route=(), duration=8.0), []
    for seed in range(6):  # One trial with a few ranges is partly luck.
        held = continued(rig, simulated(parked, seed), 100.0, 8.0)
        track = drive(replace(held, readings=list(faults.wrong_odometry(held.readings, ONSET, slip=0.4))))
        metres.append(track.metres_astray(held.truth))
        assert track.levels[-1] != Level.OK
    assert np.mean(metres) < 0.5


@pytest.mark.parametrize('size', [(2.0, 2.0), (3.8, 4.0), (7.0, 5.0)])
def test_a_robot_that_is_put_in_a_room_off_the_map_stays_stopped(size):
    (width, depth), first = size, laps('lidar')
    circuit = tuple((width * x, depth * y) for x, y in ((0.7, 0.3), (0.7, 0.7), (0.3, 0.7), (0.3, 0.3)))
    room = simulated(
        replace(
            scenarios.flat(), plan=box(width, depth), start=(*circuit[-1], 0.0), route=circuit, duration=40.0
        )
    )
    localizer = Localizer(starting_at(first.start), first.walls)
    track = follow(localizer, continued('lidar', room, 100.0, 40.0).readings)
    assert set(track.levels[track.stamps > ONSET + 0.5]) == {Level.ERROR}
    cold = Localizer(DEFAULTS, first.walls)
    assert set(follow(cold, room.readings).levels) == {Level.ERROR}
    assert 'right map' in cold.health.message


def test_a_mirror_does_not_stop_the_robot():
    """Beams that meet the south wall go on to twice the distance."""
    recording = laps('lidar')

    def mirrored(scan):
        _, _, y, yaw = recording.truth[recording.truth[:, 0].searchsorted(scan.stamp - 1e-6)]
        reflected = y + scan.ranges * np.sin(yaw + scan.angles) < 0.2
        return scan._replace(ranges=np.where(reflected, 2 * scan.ranges, scan.ranges))

    readings = [mirrored(r) if isinstance(r, Scan) else r for r in recording.excerpt(100.0, 130.0)]
    track = drive(replace(recording, readings=readings))
    assert track.share(Level.ERROR) == 0.0 and track.levels[-1] == Level.OK


def test_one_bad_scan_is_no_breach():
    recording = laps('lidar')
    readings = faults.askew(recording.excerpt(100.0, 125.0), 'laser', ONSET - 0.01, ONSET + 0.1, angle=2.0)
    assert drive(replace(recording, readings=list(readings))).share(Level.ERROR) == 0.0


def test_the_level_does_not_flap():
    """The robot is thrown between two places, twice a second."""
    here, there = (
        simulated(replace(scenarios.flat(), start=pose, route=(), duration=12.0))
        for pose in ((1.5, 1.5, 0.0), (8.6, 3.4, 2.0))
    )
    readings = [
        a if isinstance(a, Odometry) or a.stamp < 103.0 or a.stamp % 1.6 < 0.8 else b
        for a, b in zip(here.readings, there.readings, strict=True)
    ]
    track = drive(replace(here, readings=readings))
    assert np.count_nonzero(np.diff(track.levels[track.stamps > 102.0])) <= 4


def test_every_range_corrects_the_filter_and_gets_an_nis():
    fast = tuple(replace(beam, rate=40.0, max_range=20.0) for beam in CLEAN_BEAMS)
    recording = simulated(replace(scenarios.flat(fast), rate=40.0, speed=0.1, duration=3.0))
    localizer, moved, ranges = Localizer(starting_at(recording.start), recording.walls), 0, 0
    for reading in recording.readings:
        before, corrections = localizer.estimate, localizer.add(reading)
        if isinstance(reading, Range):
            assert [(each.stamp, each.dof) for each in corrections] == [(reading.stamp, 1)]
            moved, ranges = (
                moved + (localizer.estimate.pose != before.pose),
                ranges + (reading.distance < inf),
            )
    assert moved == ranges == 480


def test_a_fast_sensor_is_tempered_so_that_it_is_no_surer_than_a_slow_one():
    def sigma(rate):
        beams = tuple(replace(beam, rate=rate) for beam in CLEAN_BEAMS)
        recording = simulated(replace(scenarios.flat(beams), rate=100.0, duration=6.0))
        return np.median(drive(recording, replace(DEFAULTS, shared_error=0.0)).sigmas[300:])

    assert sigma(100.0) > 0.75 * sigma(5.0)


@pytest.mark.parametrize('rig', RIGS)
def test_a_given_pose_on_the_wrong_map_is_stopped_and_never_trusted(rig):
    track = drive(
        replace(laps(rig), plan=scenarios.twin_rooms().plan, readings=laps(rig).excerpt(100.0, 130.0))
    )
    assert Level.OK not in track.levels
    assert track.levels[-1] == Level.ERROR
