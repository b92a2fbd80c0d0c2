"""The cloud of particles that a robot with a few ranges carries, and how it guides the filter."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.recordings import simulated
from benchmarks.tracks import drive
from kalman_localization.localizer.ordering.odometry_track import Sample
from kalman_localization.localizer.tracking.bank import Hypothesis
from kalman_localization.localizer.tracking.belief import Belief, state_at
from kalman_localization.localizer.tracking.guidance import guided, restrained
from kalman_localization.localizer.tracking.odometry_noise import OdometryNoise
from kalman_localization.localizer.tracking.particles import Cloud, Heard
from kalman_localization.localizer.tracking.tracker import Event, Tracker
from kalman_localization.maps.index import WallIndex
from kalman_localization.maps.plan import Walls
from kalman_localization.models.motion import DISTANCE_SCALE, process_noise
from kalman_localization.models.range_fit import RangeNoise
from kalman_localization.models.readings import Range
from kalman_localization.parameters import Parameters
from kalman_localization.simulation import scenarios

NOISES = 0.05, 0.03


def at(x, sigma):
    return state_at((x, 0.0, 0.0), np.diag([sigma, 0.02, 0.01]) ** 2, Parameters())


def along(metres):
    return Sample(metres, x=metres, travelled=metres)


def test_with_no_wall_in_reach_the_cloud_spreads_as_the_filter_does_calibration_included():
    walls, state = WallIndex(Walls(np.array([[-5.0, 20.0, 20.0, 20.0]]))), at(0.0, 0.02)
    silence = Range(0.0, 'front', (0.0, 0.0, 0.0), np.inf, 0.01, 4.0), RangeNoise(0.02, 0.1, 0.1, 0.1)
    cloud = Cloud.around(state, along(0.0))
    for metres in np.arange(0.25, 5.1, 0.25):
        step = cloud.sample.step_to(along(metres))
        state = state.predict(step, process_noise(0.0, step, NOISES, True))
        cloud = cloud.hearing(Heard(along(metres), *silence)).advanced(along(metres), walls, NOISES, True)
    weights = cloud.weights * cloud.wheels.are_sound
    spread = np.cov(cloud.states, aweights=weights) + cloud.covariance
    assert np.sqrt(spread.diagonal()) == pytest.approx(np.sqrt(state.covariance.diagonal()), rel=0.25)
    assert spread[0, DISTANCE_SCALE] == pytest.approx(state.covariance[0, DISTANCE_SCALE], rel=0.3)


@pytest.mark.parametrize(('sigma', 'least', 'most'), [(0.03, 0.0, 0.05), (0.4, 0.8, 1.1)])
def test_the_filter_follows_the_cloud_only_as_far_as_that_is_vague(sigma, least, most):
    state = at(0.0, sigma)
    moved = guided(state, Cloud.around(at(sigma, sigma), along(0.0)))
    assert least < moved.mean[0] / sigma < most
    assert moved.covariance[0, 0] == pytest.approx(sigma**2 + moved.mean[0] ** 2)


@pytest.mark.parametrize(('sigma', 'least', 'most'), [(0.03, 0.95, 1.0), (0.4, 0.0, 0.2)])
def test_one_reading_moves_the_filter_only_where_the_cloud_is_sharp(sigma, least, most):
    prior = at(0.0, sigma)
    jumped = prior.like(prior.mean + np.array([1.0, 0.1, 0, 0, 0, 0, 0]), prior.covariance)
    x, y, *_ = restrained(prior, jumped, Cloud.around(prior, along(0.0))).mean
    assert least < x < most
    assert y == pytest.approx(0.1, abs=0.01)


def test_a_robot_that_parks_just_as_a_wall_comes_into_reach_still_learns_where_it_is():
    tracker = Tracker(Parameters(), WallIndex(Walls(np.array([[4.5, -1.0, 4.5, 1.0], [0.0, 1.0, 4.5, 1.0]]))))
    belief = Belief(along(0.0), (Hypothesis(1.0, at(0.25, 0.3)),), OdometryNoise(), {})
    for tick in range(1, 60):
        sample = along(min(0.03 * tick, 0.57))._replace(stamp=0.1 * tick)
        distance, reach = (4.5 - sample.x + 0.001 * (tick % 2), 8.0) if tick > 17 else (np.inf, 1.0)
        reading = Range(sample.stamp, 'front', (0.0, 0.0, 0.0), distance, 0.01, reach)
        belief, _ = tracker.step(belief, Event(sample, reading))
    assert belief.bank[0].pose[0] == pytest.approx(0.57, abs=0.05)


def test_a_cloud_has_more_particles_only_while_it_is_vague():
    walls = WallIndex(Walls(np.array([[3.0, -5.0, 3.0, 5.0]])))
    cloud = Cloud.around(at(0.0, 0.4), along(0.0))
    vague = len(cloud.weights)
    for metres in np.arange(0.1, 1.0, 0.1):
        echo = Range(metres, 'front', (0.0, 0.0, 0.0), 3.0 - metres, 0.01, 4.0)
        cloud = cloud.hearing(Heard(along(metres), echo, RangeNoise(0.02, 0.05, 0.05, 0.05)))
        cloud = cloud.advanced(along(metres), walls, NOISES, True)
    assert len(cloud.weights) < vague / 2
    assert cloud.states[0].dot(cloud.weights) == pytest.approx(0.9, abs=0.03)


def test_a_filter_that_the_cloud_has_left_is_started_afresh_from_it():
    moved = guided(at(0.0, 0.02), Cloud.around(at(1.0, 0.05), along(0.0)))
    assert moved.mean[0] == pytest.approx(1.0, abs=0.01)
    assert np.sqrt(moved.covariance[0, 0]) == pytest.approx(0.05, rel=0.1)


def test_sonars_learn_the_scale_from_the_doors_of_a_corridor():
    corridor = simulated(replace(scenarios.corridor(scenarios.SONARS), duration=110.0))
    assert drive(corridor).score(corridor.reference).rmse < 0.15


def test_a_slow_robot_is_not_taken_to_be_changing_direction():
    corridor = simulated(
        replace(scenarios.bare_corridor(), sensors=scenarios.BEAMS, speed=0.12, duration=50.0)
    )
    assert drive(corridor).errors(corridor.truth).max() < 0.4


def test_the_filter_follows_a_lie_only_while_the_cloud_keeps_up():
    state = at(0.0, 0.02)
    cloud = Cloud.around(state, along(0.0))
    cloud = cloud._replace(wheels=cloud.wheels._replace(modes=cloud.wheels.modes + 1).judged(cloud.weights))
    belief = Belief(along(0.0), (Hypothesis(1.0, state),), OdometryNoise(), {}, cloud)
    assert belief.step_to(along(0.05)).forward == pytest.approx(-0.05)
    assert belief._replace(sample=along(0.5)).step_to(along(0.55)).forward == pytest.approx(0.05)
