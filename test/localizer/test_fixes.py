"""Absolute fixes: a correction, a part of SNIS, and evidence among the hypotheses."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.tracks import starting_at
from kalman_localization.localizer.localizer import Localizer
from kalman_localization.localizer.outputs import Level
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.readings import Odometry, PoseFix
from kalman_localization.parameters import Parameters
from kalman_localization.simulation import scenarios
from kalman_localization.simulation.robot import simulate

SIGMAS = np.array([0.05, 0.05, 0.03])
RIGS = {'lidar': scenarios.LIDAR, 'beams': scenarios.BEAMS}


def drive(sensors, offset=lambda number: 0.0, *, is_given=True, has_heading=True, delay=0.0, **changes):
    """With two fixes a second, each `offset` metres off. Returns the health and the error at each step."""
    scenario = replace(scenarios.flat(sensors), duration=20.0, **changes)
    localizer = Localizer(starting_at(scenario.start) if is_given else Parameters(), WallIndex(scenario.plan))
    random, healths, errors, waiting = np.random.default_rng(1), [], [], []
    for tick, step in enumerate(simulate(scenario)):
        for reading in step.readings:
            localizer.add(reading)
        stamp = next(each.stamp for each in step.readings if isinstance(each, Odometry))
        number, rest = divmod(tick, round(scenario.rate / 2))
        if not rest:
            x, y, yaw = random.normal(step.pose, SIGMAS)
            pose = x + offset(number), y, yaw * has_heading
            waiting.append(PoseFix(stamp, '/tag', pose, np.diag(SIGMAS**2), has_heading))
        while waiting and waiting[0].stamp + delay <= stamp:
            localizer.add_fix(waiting.pop(0))
        healths.append(localizer.health)
        estimate = localizer.estimate
        errors.append(np.hypot(*np.subtract(estimate.pose, step.pose)[:2]) if estimate else np.inf)
    return localizer, healths, np.array(errors)


@pytest.mark.parametrize('rig', RIGS)
def test_one_wild_fix_is_rejected_without_an_alarm(rig):
    localizer, healths, errors = drive(RIGS[rig], lambda number: 2.0 * (number == 20))
    assert all(each.level is Level.OK for each in healths[len(healths) // 4 :])
    assert errors.max() < 0.15 and localizer.sensors['/tag'].snis > 0


@pytest.mark.parametrize('rig', RIGS)
def test_a_source_that_keeps_disagreeing_is_named_and_the_pose_stays(rig):
    _, healths, errors = drive(RIGS[rig], lambda number: 1.5 * (number >= 12))
    assert any(each.snis > each.threshold for each in healths)
    assert (healths[-1].level, healths[-1].cause) == (Level.WARN, 'sensor:/tag')
    assert errors.max() < 0.3


@pytest.mark.parametrize('has_heading', [True, False])
def test_fixes_find_a_robot_whose_one_range_cannot(has_heading):
    _, healths, errors = drive(scenarios.BEAMS[:1], is_given=False, has_heading=has_heading)
    is_ok = np.array([each.level is Level.OK for each in healths])
    assert is_ok[len(is_ok) // 3 :].all() and errors[is_ok].max() < 0.3


def test_poor_odometry_does_not_stop_a_robot_that_fixes_have_placed():
    wheels = replace(scenarios.WORN_WHEELS, distance_scale=1.25)
    _, healths, _ = drive(scenarios.BEAMS[:1], is_given=False, wheels=wheels)
    assert next(each.level for each in healths if each.cause == 'odometry') is Level.WARN


@pytest.mark.parametrize(
    ('sigma', 'has_heading', 'is_confirmed'),
    [(0.05, True, True), (10.0, True, False), (0.05, False, False)],
    ids=['sharp', 'vague', 'no heading'],
)
def test_only_a_sharp_fix_with_a_heading_confirms_a_parked_robot(sigma, has_heading, is_confirmed):
    scenario = scenarios.flat(())
    localizer = Localizer(starting_at(scenario.start), WallIndex(scenario.plan))
    covariance = np.diag([sigma, sigma, 0.03]) ** 2
    for stamp in (1.0, 1.5, 2.0, 2.5):
        localizer.add(Odometry(stamp, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)))
        localizer.add_fix(PoseFix(stamp, '/tag', scenario.start, covariance, has_heading))
    assert (localizer.health.cause != 'starting') == is_confirmed


def test_a_wrong_tag_that_has_gone_out_of_view_is_no_longer_named():
    localizer, healths, _ = drive(scenarios.LIDAR, lambda number: 1.5 * (number >= 12))
    assert healths[-1].cause == 'sensor:/tag'
    for step in simulate(replace(scenarios.flat(scenarios.LIDAR), duration=25.0)):
        if step.readings[0].stamp > localizer.stamp:
            for reading in step.readings:
                localizer.add(reading)
    assert localizer.health.level is Level.OK


def test_a_late_fix_is_taken_at_its_own_stamp():
    localizer, _, errors = drive((), delay=0.8)
    assert errors[len(errors) // 2 :].mean() < 0.08 and not localizer.dropped


def test_an_early_fix_waits_for_odometry_and_one_on_another_clock_is_dropped():
    scenario = scenarios.flat(())
    localizer = Localizer(starting_at(scenario.start), WallIndex(scenario.plan))
    localizer.add(Odometry(1.0, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)))
    for stamp in (500.0, 1.5, 1.05):
        assert not localizer.add_fix(PoseFix(stamp, '/tag', scenario.start, np.diag(SIGMAS**2), True))
    assert [each.stamp for each in localizer.add(Odometry(1.1, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)))] == [1.05]
    assert localizer.dropped == {"fix stamped too far from the odometry's clock": 1}
