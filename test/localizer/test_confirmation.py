"""One test for every pose: it is not trusted until the ranges have ruled the other hypotheses out."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.recordings import simulated
from benchmarks.tracks import DEFAULTS, drive, follow, starting_at
from kalman_localization.geometry import compose
from kalman_localization.localizer.localizer import Localizer
from kalman_localization.localizer.outputs import Level
from kalman_localization.maps.index import WallIndex
from kalman_localization.maps.plan import Walls
from kalman_localization.parameters import Sensor
from kalman_localization.simulation import faults, scenarios
from kalman_localization.simulation.sensors import Lidar, Ranger


@cache
def parked():
    return simulated(replace(scenarios.flat(), route=(), duration=6.0))


@cache
def driven(sensors):
    return simulated(replace(scenarios.flat(sensors), duration=35.0))


def is_trusted(track):
    return (track.levels != Level.ERROR) & (track.causes != 'starting')


def assert_never_misled_and_right_in_the_end(recording, track):
    errors = track.errors(recording.truth)
    assert errors[is_trusted(track)].max() < 0.5
    assert track.levels[-1] == Level.OK, track.causes[-1]


def test_a_lidar_confirms_a_good_start_within_a_second_parked():
    track = drive(parked())
    assert (track.levels[0], track.causes[0]) == (Level.WARN, 'starting')
    assert set(track.causes[track.stamps >= 101.0]) == {''}


def test_a_pose_with_rvizs_covariance_is_starting_and_then_ok():
    localizer = Localizer(DEFAULTS, parked().walls)
    localizer.set_pose(parked().start, np.diag([0.25, 0.25, 0.0685]))
    track = follow(localizer, parked().readings)
    assert list(dict.fromkeys(zip(track.levels, track.causes, strict=True))) == [(1, 'starting'), (0, '')]


def test_sonars_must_drive_to_confirm_a_given_pose_and_may_do_so():
    track = drive(driven(scenarios.SONARS))
    assert set(track.causes[track.stamps < 101.0]) == {'starting'}
    assert track.share(Level.ERROR) == 0.0
    assert track.levels[-1] == Level.OK


@pytest.mark.parametrize('sensors', [scenarios.LIDAR, scenarios.BEAMS], ids=['lidar', 'beams'])
def test_a_stale_start_is_never_trusted(sensors):
    recording = driven(sensors)
    track = follow(Localizer(starting_at(recording.start), recording.walls), recording.excerpt(112.0, 136.0))
    assert_never_misled_and_right_in_the_end(recording, track)


def test_a_start_that_is_wrong_only_in_its_heading_is_trusted_after_some_travel():
    """Until the robot moves, its lidar might as well be the one that is turned."""
    turned = starting_at(compose(parked().start, (0.0, 0.0, 1.6)))
    standing = follow(Localizer(turned, parked().walls), parked().readings)
    assert standing.errors(parked().truth)[-1] < 0.1
    assert not is_trusted(standing).any()
    recording = driven(scenarios.LIDAR)
    driving = follow(Localizer(turned, recording.walls), recording.excerpt(100.0, 108.0))
    assert_never_misled_and_right_in_the_end(recording, driving)


def test_time_spent_off_the_map_does_not_shut_out_the_next_search():
    elsewhere = simulated(replace(scenarios.twin_rooms(), duration=30.0, first_stamp=70.0))
    recording = driven(scenarios.LIDAR)
    readings = faults.splice(elsewhere.excerpt(70.0, 100.0), recording.excerpt(100.0, 106.0), 0.0)
    track = follow(Localizer(DEFAULTS, recording.walls), readings)
    assert not is_trusted(track)[track.stamps < 100.0].any()
    assert track.levels[-1] == Level.OK and track.errors(recording.truth)[-1] < 0.1


def test_a_scan_of_a_few_beams_can_search():
    recording = driven((Lidar(beams=6),))
    track = follow(Localizer(DEFAULTS, recording.walls), recording.readings)
    assert_never_misled_and_right_in_the_end(recording, track)


def test_a_found_pose_is_an_error_that_says_what_would_confirm_it():
    recording, said = driven(scenarios.BEAMS), set()
    localizer = Localizer(DEFAULTS, recording.walls)
    for reading in recording.readings:
        localizer.add(reading)
        if localizer.health.trusted:
            break
        said.add((localizer.health.level, localizer.health.message))
    assert {level for level, _ in said} == {Level.ERROR}
    assert all('drive on' in message.lower() for _, message in said)


def test_the_covariance_of_an_ambiguous_pose_spans_its_rivals():
    rooms = simulated(replace(scenarios.twin_rooms(), duration=8.0))
    track = follow(Localizer(DEFAULTS, rooms.walls), rooms.readings)
    assert track.causes[-1] == 'ambiguous'
    assert track.sigmas[-1] > 3.0


def test_another_warning_does_not_hide_that_the_pose_is_unconfirmed():
    recording = driven(scenarios.SONARS)
    localizer = Localizer(starting_at(recording.start), recording.walls)
    follow(localizer, recording.excerpt(100.0, 100.5))
    localizer.set_unmounted(frozenset({'spare'}))
    assert localizer.health[:2] == (Level.WARN, 'starting')
    assert 'spare' in localizer.health.message


def test_a_map_of_another_place_ends_the_trust():
    localizer = Localizer(starting_at(parked().start), parked().walls)
    assert follow(localizer, parked().excerpt(100.0, 103.0)).levels[-1] == Level.OK
    localizer.set_map(WallIndex(scenarios.corridor().plan))
    assert follow(localizer, parked().excerpt(103.0, 105.0)).levels[-1] == Level.ERROR


def test_named_walls_have_no_rivals_so_they_confirm_at_once():
    rangers = [Ranger(wall, wall=wall, max_range=20.0) for wall in ('south', 'west')]
    flat = simulated(replace(scenarios.flat(rangers), route=(), duration=1.0))
    off = replace(flat, start=compose(flat.start, (0.05, 0.05, 0.0)))
    assert drive(off, replace(DEFAULTS, sensors={w: Sensor(wall=w) for w in flat.frames})).causes[-1] == ''


def test_a_named_wall_confirms_nothing_while_another_sensor_disagrees():
    sensors = Ranger('south', wall='south', max_range=20.0), *scenarios.LIDAR
    flat = simulated(replace(scenarios.flat(sensors), route=(), duration=3.0))
    wrong = replace(flat, start=compose(flat.start, (5.5, 0.0, 0.0)))
    track = drive(wrong, replace(DEFAULTS, sensors={'south': Sensor(wall='south')}))
    assert track.errors(flat.truth)[0] > 5.0
    assert not np.any(is_trusted(track) & (track.errors(flat.truth) > 0.5))


def standing_at(pose, first_stamp, duration, building=scenarios.flat):
    return simulated(replace(building(), start=pose, route=(), first_stamp=first_stamp, duration=duration))


def test_a_robot_that_is_carried_off_as_soon_as_it_is_trusted_is_found_again():
    localizer = Localizer(starting_at(parked().start), parked().walls)
    assert follow(localizer, parked().excerpt(100.0, 101.5)).levels[-1] == Level.OK
    elsewhere = standing_at((6.5, 1.3, 1.0), 101.5, 4.0)
    track = follow(localizer, elsewhere.readings)
    assert Level.ERROR in track.levels[track.stamps < 102.5]
    assert track.levels[-1] == Level.OK and track.errors(elsewhere.truth)[-1] < 0.05


@pytest.mark.parametrize(
    ('truth', 'saved'),
    [
        ((8.49, 3.3, 2.73), (8.6, 3.38, 1.6)),
        ((8.56, 1.64, 1.06), (8.6, 1.6, 0.09)),
        ((8.18, 3.37, 3.01), (8.58, 3.47, 2.18)),
    ],
)
def test_a_pose_that_was_saved_before_a_turn_is_put_right_within_two_seconds_parked(truth, saved):
    recording = standing_at(truth, 100.0, 2.0)
    localizer = Localizer(DEFAULTS, recording.walls)
    localizer.set_pose(saved, np.eye(3) * 0.5**2, is_stale=True)
    assert_never_misled_and_right_in_the_end(recording, follow(localizer, recording.readings))


def test_a_saved_pose_is_not_preferred_to_its_twin():
    start = scenarios.twin_rooms().start
    moved = standing_at(compose((8.0, 0.0, 0.0), start), 100.0, 3.0, scenarios.twin_rooms)
    localizer = Localizer(DEFAULTS, moved.walls)
    localizer.set_pose(start, is_stale=True)
    assert not is_trusted(follow(localizer, moved.readings)).any()
    assert 'look alike' in localizer.health.message


def test_a_new_map_must_confirm_the_pose_again():
    recording = driven(scenarios.SONARS)
    localizer = Localizer(starting_at(recording.start), recording.walls)
    assert follow(localizer, recording.excerpt(100.0, 108.0)).levels[-1] == Level.OK
    localizer.set_map(WallIndex(scenarios.twin_rooms().plan))
    assert localizer.health[:2] == (Level.WARN, 'starting')


def test_a_pose_stays_confirmed_on_a_map_with_a_few_cells_changed():
    """As slam_toolbox publishes one every few seconds."""
    recording = driven(scenarios.SONARS)
    localizer = Localizer(starting_at(recording.start), recording.walls)
    assert follow(localizer, recording.excerpt(100.0, 108.0)).levels[-1] == Level.OK
    localizer.set_map(WallIndex(Walls(np.vstack([recording.plan.segments, (2.0, 5.0, 2.2, 5.0)]))))
    assert set(follow(localizer, recording.excerpt(108.0, 112.0)).levels) == {Level.OK}
