"""Each fault raises its own cause in the simulator, and a lost robot finds itself or says that it cannot."""

import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.recordings import load, simulated
from benchmarks.tracks import DEFAULTS, drive, follow, starting_at
from benchmarks.trials import FAULTS, make_trial
from benchmarks.verdicts import judge
from kalman_localization.localizer.localizer import Localizer
from kalman_localization.localizer.outputs import Level
from kalman_localization.simulation import scenarios

CASES = [(fault, 'flat') for fault in FAULTS] + [
    (name, 'flat_beams') for name, fault in FAULTS.items() if fault.sparse_must is not None
]


@pytest.mark.parametrize(('fault', 'recording'), CASES)
def test_the_fault_is_named_in_time_and_handled(fault, recording):
    """``python -m benchmarks.health -f FAULT -r RECORDING -t 0`` prints the course of the same trial."""
    verdict = judge(fault, make_trial(fault, load(recording), 0))
    assert not verdict.failures, str(verdict)


@pytest.mark.parametrize('recording', ['flat', 'flat_beams', 'flat_sonars'])
def test_a_healthy_robot_is_quiet(recording):
    flat = load(recording)
    track = drive(replace(flat, readings=flat.excerpt(100.0, 160.0)))
    assert 'starting' not in track.causes[track.stamps > 106.0]
    assert np.mean((track.levels == Level.WARN) & (track.causes != 'starting')) <= 0.05, track.main_causes()
    assert track.share(Level.ERROR) <= 0.005, track.main_causes()


@pytest.mark.parametrize('fault', ['slip', 'occluded', 'no_ranges', 'no_odometry'])
def test_the_alarm_clears_by_itself(fault):
    flat = load('flat')
    trial = make_trial(fault, flat, 1)
    longer = replace(trial, readings=flat.excerpt(trial.readings[0].stamp, trial.onset + trial.lasts + 6.0))
    track = judge(fault, FAULTS[fault].inject(longer, np.random.default_rng(0))).track
    assert fault.replace('slip', 'odometry') in track.causes
    assert track.levels[-1] == Level.OK, track.causes[-1]


def test_total_silence_is_noticed():
    flat = load('flat')
    localizer = Localizer(starting_at(flat.start), flat.walls)
    assert follow(localizer, flat.excerpt(100.0, 105.0)).levels[-1] == Level.OK
    localizer.idle(5.0)
    assert localizer.health.cause in ('no_odometry', 'no_ranges')


def test_a_bare_corridor_is_unobservable_along_its_length():
    corridor = simulated(replace(scenarios.bare_corridor(), speed=1.0))
    parameters = replace(DEFAULTS, alarm=replace(DEFAULTS.alarm, max_sigma=0.25))
    localizer = Localizer(starting_at(corridor.start, parameters), corridor.walls)
    track = follow(localizer, corridor.readings)
    along = np.sqrt(track.covariances[:, 0, 0])
    assert 'unobservable' not in track.causes[along < 0.24]
    # Every place along it looks alike, so the given pose may not have been confirmed yet.
    assert set(track.causes[along > 0.27]) <= {'unobservable', 'starting'}
    assert track.causes[-1] == 'unobservable'
    degrees = float(re.search(r'(-?[\d.]+) ?(deg|°)', localizer.health.message)[1])
    assert abs(np.sin(np.radians(degrees))) < 0.1


def test_with_recovery_off_a_lost_robot_stays_lost_until_asked_to_search():
    trial = make_trial('carried', load('flat'), 0)
    localizer = Localizer(starting_at(trial.start, replace(DEFAULTS, recover=False)), trial.map_of.walls)
    track = follow(localizer, [r for r in trial.readings if r.stamp < trial.onset + 8.0])
    assert set(track.causes[track.stamps > trial.onset + 2.0]) == {'lost'}
    localizer.search()
    track = follow(localizer, [r for r in trial.readings if r.stamp >= trial.onset + 8.0])
    assert track.errors(trial.truth)[-1] < 0.1
    assert track.levels[-1] == Level.OK


@pytest.mark.parametrize('number', range(1, 6))
def test_a_start_with_no_pose_ends_right_and_ok(number):
    verdict = judge('no_pose', make_trial('no_pose', load('flat'), number))
    assert not verdict.failures, str(verdict)
    assert verdict.track.levels[-1] == Level.OK


def test_two_rooms_alike_are_ambiguous_until_a_pose_is_given():
    rooms = load('twin_rooms')
    localizer = Localizer(DEFAULTS, rooms.walls)
    track = follow(localizer, rooms.excerpt(100.0, 130.0))
    assert track.share(Level.ERROR) == 1.0
    assert set(track.causes[track.stamps > 115.0]) == {'ambiguous'}
    _, x, y, yaw = rooms.truth[rooms.truth[:, 0] < 130.0][-1]
    best_two = sorted(rival.pose[:2] for rival in localizer.rivals[:2])
    assert np.array(best_two) == pytest.approx(np.array([(x, y), (x + 8.0, y)]), abs=0.2)

    localizer.set_pose((x, y, yaw), None)
    track = follow(localizer, rooms.excerpt(130.0, 136.0))
    assert track.levels[-1] == Level.OK
    assert track.errors(rooms.truth).max() < 0.2


@pytest.mark.parametrize('fault', ['no_pose', 'carried'])
def test_the_search_is_deterministic(fault):
    trial = make_trial(fault, load('flat'), 1)
    first, second = judge(fault, trial).track, judge(fault, trial).track
    assert np.isfinite(first.poses[-1]).all()
    np.testing.assert_array_equal(first.poses, second.poses)
    np.testing.assert_array_equal(first.causes, second.causes)


@pytest.mark.parametrize('fault', ['sign', 'slip'])
def test_four_beams_hold_the_pose_while_the_odometry_lies(fault):
    verdicts = [judge(fault, make_trial(fault, load('flat_beams'), number)) for number in range(3)]
    assert sum(verdict.checks['holds'] for verdict in verdicts) >= 2
