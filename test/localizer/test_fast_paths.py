"""The localizer's own arithmetic, held equal to the public filters."""

from math import inf, pi

import numpy as np
import pytest

from kalman_localization.filters import ExtendedKalmanFilter, LinearMeasurement, Measurement, Motion
from kalman_localization.localizer.ordering.odometry_track import OdometryTrack, Sample
from kalman_localization.localizer.tracking.estimators import Extended, start_estimator
from kalman_localization.localizer.tracking.tracker import Tracker
from kalman_localization.maps.index import WallIndex
from kalman_localization.maps.plan import Walls
from kalman_localization.models.motion import STATES, YAW, Step, move
from kalman_localization.models.range_fit import RangeNoise, fit_range
from kalman_localization.models.readings import Odometry, Range, Scan
from kalman_localization.models.scan_match import Beams, match_scan
from kalman_localization.models.wall_distance import named_wall, wall_in_cone
from kalman_localization.parameters import Parameters, Sensor
from kalman_localization.simulation.rays import RayCaster

PLAN = Walls(np.array([[3, -4, 3, 0.3], [3.4, 0.3, 3.4, 4], [-4, 4, 3.4, 4], [-4, -4, -4, 4]], float))
"""Ahead of the robot, the wall steps back by 0.4 m."""
WALLS = WallIndex(PLAN)
MEAN = np.array([0.0, 0.0, 0.05, 1.02, 0.97, 0.01, 0.03])
POSE, MOUNT, SIGMA = tuple(MEAN[:3].tolist()), (0.2, 0.1, 0.0), 0.03
STEP = Step(0.2, 0.02, 0.15, 0.21, 0.15)
CLEAN, CLUTTERED = RangeNoise(SIGMA, 0.0, 0.0, 0.0), RangeNoise(SIGMA, 0.1, 0.05, 0.2)


def covariance_of(sigma):
    """Every state is correlated with every other."""
    root = np.random.default_rng(1).normal(size=(STATES, 2 * STATES))
    return sigma**2 * root @ root.T / (2 * STATES)


def library(mean, covariance):
    return ExtendedKalmanFilter(mean, covariance, angles=[YAW])


def assert_same(ours, theirs, within=1e-7):
    """To within this share of a sigma."""
    sigmas = np.sqrt(theirs.covariance.diagonal())
    assert np.abs((ours.mean - theirs.mean) / sigmas).max() < within
    assert np.abs((ours.covariance - theirs.covariance) / np.outer(sigmas, sigmas)).max() < within


def range_of(distance, field_of_view=0.0, mount=MOUNT):
    return Range(1.0, 'beam', mount, distance, field_of_view, inf)


def fit_of(reading, covariance, noise, line=None):
    wall = named_wall(line, POSE, reading) if line else wall_in_cone(WALLS, POSE, reading, 10.0)
    return fit_range(wall, reading, POSE, covariance[:3, :3].tolist(), noise, 0.0)


def measurement_of(fit, exponent=1.0):
    return Measurement(lambda states: fit.wall.measure(states)[None], [[fit.noise_variance / exponent]])


def tracker_at(covariance, parameters):
    tracker = Tracker(parameters, Sample(1.0), POSE, covariance[:3, :3])
    tracker.state = Extended(MEAN, covariance)
    return tracker


def match_of(covariance):
    angles = np.linspace(-pi, pi, 120)
    ranges = RayCaster(PLAN).cast(0.02 - 0.01j, angles + 0.06)
    hit = np.isfinite(ranges)
    beams = Beams.of(Scan(1.0, 'laser', (0.0, 0.0, 0.0), angles[hit], ranges[hit], None, inf), None)
    return match_scan(WALLS, beams, POSE, covariance[:3, :3], SIGMA)


def test_the_prediction():
    covariance, noise = covariance_of(0.1), np.diag(np.linspace(1e-4, 1e-3, STATES))
    theirs = library(MEAN, covariance)
    theirs.predict(Motion(move, noise), STEP)
    assert_same(Extended(MEAN, covariance).predict(STEP, noise), theirs)


@pytest.mark.parametrize(
    ('reading', 'line'),
    [
        (range_of(3.05, 0.0, (0.2, 0.1, -0.4)), None),
        (range_of(2.85, 0.4, (0.2, 0.1, -0.5)), None),
        (range_of(3.85), (0.0, -1.0, 4.0)),
    ],
    ids=['thin ray', 'cone', 'named wall'],
)
def test_a_range_with_no_outliers(reading, line):
    covariance = covariance_of(0.01)
    fit = fit_of(reading, covariance, CLEAN, line)
    # The library's filter is of the first order, so the second-order term is noise to it.
    linear = np.dot(fit.jacobian, covariance[:3, :3]).dot(fit.jacobian)
    as_noise = fit._replace(noise_variance=fit.noise_variance + fit.pose_variance - linear)
    theirs = library(MEAN, covariance)
    correction = theirs.correct(measurement_of(as_noise), [reading.distance])
    assert_same(Extended(MEAN, covariance).correct_range(fit, reading.distance, 1.0), theirs)
    assert (fit.innovation, fit.squared_error) == pytest.approx(
        (correction.innovation.item(), correction.nis)
    )
    assert np.log(fit.likelihood) == pytest.approx(correction.log_likelihood)


@pytest.mark.parametrize('exponent', [1.0, 0.2])
@pytest.mark.parametrize('distance', [3.86, 3.96, 4.0])
def test_a_range_with_outliers_is_the_mixture_of_the_update_and_the_prior(distance, exponent):
    covariance, reading = covariance_of(0.02), range_of(distance, mount=(0.2, 0.1, pi / 2))
    fit = fit_of(reading, covariance, CLUTTERED)
    assert 0.01 < fit.p_hit < 1
    hit = library(MEAN, covariance)
    hit.correct(measurement_of(fit, exponent), [distance])
    weights, means = (fit.p_hit, 1 - fit.p_hit), np.array([hit.mean, MEAN])
    mixture = Extended(
        np.average(means, axis=0, weights=weights),
        np.average([hit.covariance, covariance], axis=0, weights=weights)
        + np.cov(means.T, aweights=weights, ddof=0),
    )
    assert_same(Extended(MEAN, covariance).correct_range(fit, distance, exponent), mixture, 1e-6)


@pytest.mark.parametrize('distance', [3.81, 3.88, 3.9, 3.96])
def test_on_an_exact_map_with_no_outliers_the_nis_of_a_range_is_the_librarys(distance):
    covariance, reading = covariance_of(0.001), range_of(distance, mount=(0.2, 0.1, pi / 2))
    parameters = Parameters(sensors={'beam': Sensor(sigma=SIGMA, clutter=1e-9)}, shared_error=0.0)
    ours = tracker_at(covariance, parameters).add_range(WALLS, None, Sample(1.0), reading, True).correction
    theirs = library(MEAN, covariance).correct(measurement_of(fit_of(reading, covariance, CLEAN)), [distance])
    assert (ours.nis, ours.dof, ours.log_likelihood, ours.residual) == pytest.approx(
        (theirs.nis, theirs.dof, theirs.log_likelihood, theirs.innovation.item()), rel=1e-4
    )


def test_a_scan():
    covariance = covariance_of(0.05)
    match = match_of(covariance)
    rows, measured = match.as_measurement()
    theirs = library(MEAN, covariance)
    theirs.correct(LinearMeasurement(rows @ np.eye(3, STATES), np.eye(3)), measured + rows @ POSE)
    ours = Extended(MEAN, covariance).correct_scan(match)
    assert_same(ours, theirs)
    assert ours.mean[:3] == pytest.approx(match.pose)


@pytest.mark.parametrize(('kind', 'within'), [('ukf', 0.05), ('particle', 0.5)])
@pytest.mark.parametrize('operation', ['predict', 'range', 'scan'])
def test_the_other_filters_agree_on_a_nearly_linear_step(kind, within, operation):
    def stepped(state):
        if operation == 'predict':
            return state.predict(STEP, 1e-4 * np.eye(STATES))
        if operation == 'scan':
            return state.correct_scan(match_of(state.covariance))
        fit = fit_of(range_of(3.83, mount=(0.2, 0.1, pi / 2)), state.covariance, CLUTTERED)
        return state.correct_range(fit, 3.83, 1.0)

    other = start_estimator(POSE, np.eye(3), Parameters(filter=kind)).like(MEAN, covariance_of(0.03))
    assert_same(stepped(other), stepped(Extended(other.mean, other.covariance)), within)


@pytest.mark.parametrize('blind', [0.0, 0.5])
def test_the_published_estimate_is_the_prediction(blind):
    track = OdometryTrack(Odometry(1.0, (4.0, 2.0, 1.0), (0.0, 0.0, 0.0)), 'pose')
    tracker = tracker_at(covariance_of(0.1), Parameters())
    track.add(Odometry(1.2, (4.05, 2.1, 1.1), (0.5, 0.0, 0.5)))
    if blind:
        track.coast(1.2 + blind)
    pose, covariance = tracker.estimate_at(track.latest)
    tracker.predict(track.latest)
    assert pose == pytest.approx(tracker.state.mean[:3], abs=1e-12)
    assert covariance == pytest.approx(tracker.state.covariance[:3, :3], abs=1e-12)
