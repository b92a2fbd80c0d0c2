"""The particle filter that a robot with a few ranges carries, and how it guides the Kalman filter."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.recordings import simulated
from benchmarks.tracks import drive
from kalman_localization.localizer.ordering.odometry_track import Sample
from kalman_localization.localizer.tracking.estimators import start_estimator
from kalman_localization.localizer.tracking.particles import ParticleFilter
from kalman_localization.localizer.tracking.tracker import Tracker
from kalman_localization.maps.index import WallIndex
from kalman_localization.maps.plan import Walls
from kalman_localization.models.motion import DISTANCE_SCALE, process_noise
from kalman_localization.models.range_fit import RangeNoise
from kalman_localization.models.readings import Range
from kalman_localization.parameters import Parameters
from kalman_localization.simulation import scenarios

SIGMAS = 0.05, 0.03
OPEN_SPACE = WallIndex(Walls(np.array([[-5.0, 20.0, 20.0, 20.0]])))
SILENCE = Range(0.0, 'front', (0.0, 0.0, 0.0), np.inf, 0.01, 4.0), RangeNoise(0.02, 0.1, 0.1, 0.1)


def at(x, sigma):
    return start_estimator((x, 0.0, 0.0), np.diag([sigma, 0.02, 0.01]) ** 2, Parameters())


def along(metres):
    return Sample(metres, x=metres, travelled=metres)


def guided(state, particles):
    """After a stride of no length, on which nothing is heard."""
    particles.add(along(0.0), *SILENCE)
    return particles.advance(state, along(0.0), OPEN_SPACE, SIGMAS, True)


def test_with_no_wall_in_reach_the_particles_spread_as_the_filter_does_calibration_included():
    state = at(0.0, 0.02)
    particles = ParticleFilter(state, along(0.0))
    for metres in np.arange(0.25, 5.1, 0.25):
        step = particles.sample.step_to(along(metres))
        state = state.predict(step, process_noise(0.0, step, SIGMAS, True))
        particles.add(along(metres), *SILENCE)
        particles.advance(state, along(metres), OPEN_SPACE, SIGMAS, True)
    spread = np.cov(particles.states, aweights=particles.weights * particles.faults.are_sound)
    assert np.sqrt(spread.diagonal()[:3]) == pytest.approx(np.sqrt(state.covariance.diagonal()[:3]), rel=0.25)
    assert spread[0, DISTANCE_SCALE] == pytest.approx(state.covariance[0, DISTANCE_SCALE], rel=0.3)


@pytest.mark.parametrize(('sigma', 'least', 'most'), [(0.03, 0.0, 0.05), (0.4, 0.75, 1.1)])
def test_the_filter_follows_the_particles_only_as_far_as_they_are_vague(sigma, least, most):
    moved = guided(at(0.0, sigma), ParticleFilter(at(sigma, sigma), along(0.0)))
    assert least < moved.mean[0] / sigma < most
    assert moved.covariance[0, 0] == pytest.approx(sigma**2 + moved.mean[0] ** 2)


@pytest.mark.parametrize(('sigma', 'least', 'most'), [(0.03, 0.95, 1.0), (0.4, 0.0, 0.2)])
def test_one_reading_moves_the_filter_only_where_the_particles_are_sharp(sigma, least, most):
    prior = at(0.0, sigma)
    particles = ParticleFilter(prior, along(0.0))
    guided(prior, particles)
    jumped = prior.like(prior.mean + np.array([1.0, 0.1, 0, 0, 0, 0, 0]), prior.covariance)
    x, y, *_ = particles.restrain(prior, jumped).mean
    assert least < x < most
    assert y == pytest.approx(0.1, abs=0.01)


def test_a_robot_that_parks_just_as_a_wall_comes_into_reach_still_learns_where_it_is():
    walls = WallIndex(Walls(np.array([[4.5, -1.0, 4.5, 1.0], [0.0, 1.0, 4.5, 1.0]])))
    tracker = Tracker(Parameters(), along(0.0), (0.25, 0.0, 0.0), np.diag([0.3, 0.02, 0.01]) ** 2)
    for tick in range(1, 60):
        sample = along(min(0.03 * tick, 0.57))._replace(stamp=0.1 * tick)
        distance, reach = (4.5 - sample.x + 0.001 * (tick % 2), 8.0) if tick > 17 else (np.inf, 1.0)
        tracker.add_range(
            walls, None, sample, Range(sample.stamp, 'front', (0, 0, 0), distance, 0.01, reach), True
        )
    assert tracker.state.mean[0] == pytest.approx(0.57, abs=0.05)


def test_there_are_more_particles_only_while_they_are_vague():
    walls, state = WallIndex(Walls(np.array([[3.0, -5.0, 3.0, 5.0]]))), at(0.0, 0.4)
    particles = ParticleFilter(state, along(0.0))
    vague = len(particles.weights)
    for metres in np.arange(0.1, 1.0, 0.1):
        echo = Range(metres, 'front', (0.0, 0.0, 0.0), 3.0 - metres, 0.01, 4.0)
        particles.add(along(metres), echo, RangeNoise(0.02, 0.05, 0.05, 0.05))
        particles.advance(state, along(metres), walls, SIGMAS, True)
    assert len(particles.weights) < vague / 2
    assert particles.states[0].dot(particles.weights) == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize('filter_sigma', [0.02, 1.0], ids=['elsewhere', 'much vaguer'])
def test_the_filter_is_restarted_from_particles_that_know_better(filter_sigma):
    moved = guided(at(0.0, filter_sigma), ParticleFilter(at(1.0, 0.05), along(0.0)))
    assert moved.mean[0] == pytest.approx(1.0, abs=0.01)
    assert np.sqrt(moved.covariance[0, 0]) < 0.08


def test_sonars_learn_the_scale_from_the_doors_of_a_corridor():
    corridor = simulated(replace(scenarios.corridor(scenarios.SONARS), duration=110.0))
    assert drive(corridor).score(corridor.reference).rmse < 0.15


def test_a_slow_robot_is_not_taken_to_be_changing_direction():
    corridor = simulated(
        replace(scenarios.bare_corridor(), sensors=scenarios.BEAMS, speed=0.12, duration=50.0)
    )
    assert drive(corridor).errors(corridor.truth).max() < 0.4
