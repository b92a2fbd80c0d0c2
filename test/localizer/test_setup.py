"""A sensor that is turned, mirrored, scaled or late is named, with the number that mends it."""

import re
from dataclasses import replace
from functools import cache
from math import radians

import pytest

from benchmarks.recordings import simulated
from benchmarks.tracks import DEFAULTS, follow, starting_at
from kalman_localization.geometry import compose
from kalman_localization.localizer.calibration.changes import Change
from kalman_localization.localizer.localizer import Localizer
from kalman_localization.localizer.outputs import Level
from kalman_localization.models.readings import Odometry
from kalman_localization.parameters import Sensor
from kalman_localization.simulation import faults, scenarios

SWERVES = replace(scenarios.flat(), route=((2.2, 1.5), (1.5, 1.5)), turn_rate=1.5)


@cache
def sound(sensors=scenarios.LIDAR, seconds=16.0):
    return simulated(replace(scenarios.flat(sensors), duration=seconds))


def changed(recording, change):
    return [r if isinstance(r, Odometry) else change(r) for r in recording.readings]


def after(recording, readings, given=True):
    localizer = Localizer(starting_at(recording.start) if given else DEFAULTS, recording.walls)
    follow(localizer, readings)
    return localizer


def number(pattern, localizer):
    found = re.search(pattern, localizer.health.message)
    assert found, localizer.health.message
    return float(found[1])


@pytest.mark.parametrize(('degrees', 'given'), [(180, True), (-90, False), (30, True)])
def test_a_turned_lidar(degrees, given):
    turned = changed(sound(), lambda r: r._replace(mount=compose(r.mount, (0.0, 0.0, -radians(degrees)))))
    localizer = after(sound(), turned, given)
    assert localizer.health[:2] == (Level.ERROR, 'sensor:laser')
    assert number(r'turned by (-?\d+) degrees', localizer) == pytest.approx(degrees, abs=4)


@pytest.mark.parametrize('given', [True, False])
def test_a_backwards_lidar_is_not_trusted_once_the_robot_drives(given):
    turned = changed(sound(), lambda r: r._replace(mount=compose(r.mount, (0.0, 0.0, radians(180)))))
    track = follow(Localizer(starting_at(sound().start) if given else DEFAULTS, sound().walls), turned)
    assert set(track.levels[track.stamps > (100.5 if given else 102.0)]) == {Level.ERROR}


def test_a_mirrored_lidar():
    health = after(sound(), changed(sound(), lambda r: r._replace(angles=-r.angles))).health
    assert health[:2] == (Level.ERROR, 'sensor:laser')
    assert 'mirrored' in health.message


def test_ranges_in_centimetres_until_the_scale_is_set():
    recording = sound(scenarios.BEAMS, 26.0)
    readings = changed(recording, lambda r: r._replace(distance=100 * r.distance))
    localizer = after(recording, [r for r in readings if r.stamp < 125.0])
    assert localizer.health.level == Level.ERROR
    assert 'centimetres' in localizer.health.message
    scale = number(r'scale to ([\d.]+)\.', localizer)
    localizer.set_parameters(
        replace(DEFAULTS, sensors={frame: Sensor(scale=scale) for frame in recording.frames})
    )
    assert scale == 0.01
    assert 'centimetres' not in localizer.health.message


@pytest.mark.parametrize('delay', [0.3, -0.4])
def test_late_and_early_stamps(delay):
    recording = simulated(replace(SWERVES, duration=20.0))
    readings = sorted(changed(recording, lambda r: r._replace(stamp=r.stamp + delay)), key=lambda r: r.stamp)
    localizer = after(recording, readings)
    assert localizer.health.cause == 'clock'
    assert number(r'time_offset to (-?[\d.]+)\.', localizer) == pytest.approx(-delay, abs=0.05)


def test_one_lidar_of_three_that_is_knocked_askew_is_a_warning_until_it_is_put_right():
    readings = list(faults.askew(faults.split(sound(seconds=22.0).readings, 3), 'laser_1', 105.0, 117.0))
    localizer = after(sound(), [r for r in readings if r.stamp < 117.0])
    assert localizer.health[:2] == (Level.WARN, 'sensor:laser_1')
    assert abs(number(r'turned by (-?\d+) degrees', localizer)) == pytest.approx(20, abs=3)
    assert follow(localizer, [r for r in readings if r.stamp >= 117.0]).levels[-1] == Level.OK


@pytest.mark.parametrize('fault', [{'scale': -1.0}, {'turn_scale': -1.0}, {'scale': 1.5}])
def test_wrong_odometry_is_not_blamed_on_the_lidar(fault):
    localizer = Localizer(starting_at(sound().start), sound().walls)
    track = follow(localizer, faults.wrong_odometry(sound().readings, 101.0, **fault))
    assert 'odometry' in track.causes
    assert not {'sensor:laser', 'clock'} & set(track.causes)


def test_a_change_resembles_only_its_near_neighbours():
    turn = Change(turn=radians(178))
    assert turn.resembles(Change(turn=radians(-176)))
    assert not any(map(turn.resembles, [Change(turn=radians(150)), Change(mirror=True), Change(delay=0.1)]))
    assert not Change(delay=0.05).resembles(Change())
