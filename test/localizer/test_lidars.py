"""Several lidars: one that is at fault is left out, and what befalls them all is not blamed on one."""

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
from kalman_localization.simulation import faults, scenarios
from kalman_localization.simulation.sensors import Lidar


@cache
def laps():
    return simulated(replace(scenarios.flat(scenarios.TWO_LIDARS), duration=90.0))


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
