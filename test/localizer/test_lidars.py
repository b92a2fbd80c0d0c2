"""A lidar that is at fault is left out, and what befalls the robot is not blamed on a lidar."""

from dataclasses import replace
from functools import cache
from math import radians

import numpy as np
import pytest

from benchmarks.recordings import simulated
from benchmarks.tracks import drive
from benchmarks.trials import make_trial
from benchmarks.verdicts import judge
from kalman_localization.localizer.outputs import Level
from kalman_localization.maps.plan import Walls
from kalman_localization.models.readings import Scan
from kalman_localization.simulation import faults, scenarios
from kalman_localization.simulation.sensors import Lidar


@cache
def laps():
    return simulated(replace(scenarios.flat(scenarios.TWO_LIDARS), duration=90.0))


@cache
def with_sonars():
    return simulated(replace(scenarios.flat(scenarios.LIDAR + scenarios.SONARS), duration=90.0))


def test_of_two_lidars_one_that_is_a_little_askew_is_not_taken_back():
    flat = simulated(replace(scenarios.flat(scenarios.TWO_LIDARS), duration=40.0))
    track = drive(replace(flat, readings=list(faults.askew(flat.readings, 'laser_front', 115.0, angle=0.15))))
    assert set(track.causes[track.stamps > 120.0]) == {'sensor:laser_front'}


def test_a_lidar_that_is_askew_is_named_though_no_beam_passes_a_wall():
    side = Lidar('side', mount=(0.0, 0.0, radians(80)), field_of_view=radians(60), beams=60)
    corridor = simulated(replace(scenarios.bare_corridor((Lidar(), side)), duration=16.0))
    readings = list(faults.askew(corridor.readings, 'side', 110.0, angle=radians(-20)))
    track = drive(replace(corridor, readings=readings))
    assert {frame for _, frame in track.left_out} == {'side'}
    assert 110.0 < track.left_out[0][0] < 112.0


@pytest.mark.parametrize('trial', [7, 12])
def test_a_robot_that_is_carried_is_lost_though_one_lidar_half_fits(trial):
    verdict = judge('carried', make_trial('carried', laps(), trial))
    assert not verdict.failures, str(verdict)


def test_racks_that_have_gone_from_both_sides_do_not_lose_the_pose():
    sides = tuple(
        Lidar(name, mount=(0.0, 0.0, radians(yaw)), field_of_view=radians(180), beams=120)
        for name, yaw in (('left', 90), ('right', -90))
    )
    corridor = simulated(replace(scenarios.corridor(sides), duration=30.0))
    racks = [(10.5, y, 11.3, y) for y in (-0.55, 0.55)]
    track = drive(replace(corridor, plan=Walls(np.vstack([corridor.plan.segments, racks]))))
    assert track.errors(corridor.truth).max() < 0.2
    assert track.share(Level.ERROR) == 0.0, track.main_causes()


@pytest.mark.parametrize('trial', range(4))
def test_sonars_do_not_vouch_for_a_carried_robot_against_its_lidar(trial):
    carried = make_trial('carried', with_sonars(), trial)
    track = judge('carried', carried).track
    trusted = (track.levels != Level.ERROR) & (track.causes != 'starting')
    assert not np.any(trusted & (track.errors(carried.truth) > 0.5) & (track.stamps > carried.onset + 1.5))


def test_sonars_carry_the_pose_while_the_lidar_is_frozen():
    flat = with_sonars()
    track = drive(replace(flat, readings=list(faults.frozen(flat.excerpt(100.0, 145.0), 'laser', 115.0))))
    assert track.errors(flat.truth).max() < 0.3
    assert (track.levels[-1], track.causes[-1]) == (Level.WARN, 'sensor:laser')


@pytest.mark.parametrize('fault', [faults.askew, faults.biased])
def test_a_faulty_lidar_stops_the_robot_though_sonars_fit(fault):
    flat = with_sonars()
    track = drive(replace(flat, readings=list(fault(flat.excerpt(100.0, 145.0), 'laser', 115.0))))
    assert track.levels[-1] == Level.ERROR


@pytest.mark.parametrize('distance', [0.1, 0.45])
def test_a_cover_that_rides_along_is_not_taken_for_a_wall(distance):
    flat, random = simulated(replace(scenarios.flat(), duration=30.0)), np.random.default_rng(0)
    readings = [
        reading._replace(ranges=random.normal(distance, 0.01, len(reading.ranges)))
        if isinstance(reading, Scan) and 110.0 < reading.stamp < 122.0
        else reading
        for reading in flat.readings
    ]
    track = drive(replace(flat, readings=readings))
    covered = (track.stamps > 112.0) & (track.stamps < 122.0)
    assert set(zip(track.levels[covered], track.causes[covered], strict=True)) == {
        (Level.ERROR, 'sensor:laser')
    }
    assert track.errors(flat.truth).max() < 0.3
    assert track.levels[-1] == Level.OK
