"""KF, EKF and UKF against an independent implementation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kalman_localization import filters

filterpy = pytest.importorskip('filterpy.kalman')

SIZES = pytest.mark.parametrize(('states', 'outputs'), [(3, 1), (3, 2), (6, 3)])


def covariance(random, size):
    root = random.normal(size=(size, size))
    return 0.02 * (root @ root.T + np.eye(size))


def move(state, _=None):
    return 0.9 * state + 0.2 * np.sin(np.roll(state, 1, axis=0))


def move_jacobian(state, _=None):
    return 0.9 * np.eye(len(state)) + 0.2 * np.roll(np.diag(np.cos(state)), 1, axis=0)


def assert_agree(estimator, correction, reference):
    for ours, theirs in (
        (estimator.mean, reference.x),
        (estimator.covariance, reference.P),
        (correction.innovation, reference.y),
        (correction.covariance, reference.S),
        (correction.nis, reference.mahalanobis**2),
        (correction.log_likelihood, reference.log_likelihood),
    ):
        assert_allclose(ours, theirs, rtol=0, atol=1e-9)


@SIZES
def test_kf(states, outputs):
    random = np.random.default_rng(0)
    estimator = filters.KalmanFilter(np.zeros(states), np.eye(states))
    reference = filterpy.KalmanFilter(states, outputs)
    reference.x = np.zeros(states)
    for _ in range(100):
        transition = 0.9 * np.eye(states) + 0.1 * random.normal(size=(states, states))
        control_matrix, matrix = random.normal(size=(states, 2)), random.normal(size=(outputs, states))
        motion_noise, noise = covariance(random, states), covariance(random, outputs)
        control, measured = random.normal(size=2), random.normal(size=outputs)
        estimator.predict(filters.LinearMotion(transition, motion_noise, control_matrix), control)
        correction = estimator.correct(filters.LinearMeasurement(matrix, noise), measured)
        reference.predict(control, control_matrix, transition, motion_noise)
        reference.update(measured, noise, matrix)
        assert_agree(estimator, correction, reference)


@SIZES
@pytest.mark.parametrize('kind', ['ekf', 'default', 'scaled', 'symmetric'])
def test_ekf_and_ukf(states, outputs, kind):
    random = np.random.default_rng(1)
    start, matrix = covariance(random, states), 0.5 * random.normal(size=(outputs, states))

    def expect(state):
        return matrix @ (state + 0.3 * np.sin(state))

    def jacobian(state):
        return matrix * (1 + 0.3 * np.cos(state))

    if kind == 'ekf':
        estimator = filters.ExtendedKalmanFilter(np.ones(states), start)
        reference = filterpy.ExtendedKalmanFilter(states, outputs)
        reference.predict_x = lambda _: setattr(reference, 'x', move(reference.x))
    else:
        ours, theirs = {
            'default': (filters.ScaledSigmaPoints(), filterpy.MerweScaledSigmaPoints(states, 1, 2, 0)),
            'scaled': (
                filters.ScaledSigmaPoints(0.3, 2, 1),
                filterpy.MerweScaledSigmaPoints(states, 0.3, 2, 1),
            ),
            'symmetric': (filters.SymmetricSigmaPoints(0.25), filterpy.JulierSigmaPoints(states, states / 3)),
        }[kind]
        estimator = filters.UnscentedKalmanFilter(np.ones(states), start, points=ours)
        reference = filterpy.UnscentedKalmanFilter(states, outputs, 1.0, expect, move, theirs)
    reference.x, reference.P = np.ones(states), start
    reference.Q, reference.R = covariance(random, states), covariance(random, outputs)
    motion = filters.Motion(move, reference.Q, move_jacobian)
    measurement = filters.Measurement(expect, reference.R, jacobian)

    for measured in random.normal(0, 0.5, (100, outputs)):
        estimator.predict(motion)
        correction = estimator.correct(measurement, measured)
        reference.F = move_jacobian(reference.x)
        reference.predict()
        reference.update(measured, *((jacobian, expect) if kind == 'ekf' else ()))
        assert_agree(estimator, correction, reference)
