from math import pi

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kalman_localization import filters
from kalman_localization.filters import InputError, equations, unscented

EYE = np.eye(2)


def test_a_merge_keeps_the_mixtures_moments_across_pi():
    means = [np.array([0.0, pi - 0.1]), np.array([4.0, -pi + 0.3])]
    mean, covariance = equations.merge([6, 2], means, [EYE, 5 * EYE], angles=[1])
    assert_allclose([mean[0], abs(mean[1])], [1, pi])
    assert_allclose(covariance, 2 * EYE + 3 / 16 * np.outer([4, 0.4], [4, 0.4]))


@pytest.mark.parametrize('points', [filters.ScaledSigmaPoints(), filters.SymmetricSigmaPoints(2 / 3)])
def test_sigma_points_give_the_moments_of_a_squared_gaussian(points):
    mean, covariance = unscented.predict(np.array([3.0]), np.array([[4.0]]), np.square, 0, points=points)
    assert_allclose([mean[0], covariance[0, 0]], [9 + 4, 4 * 9 * 4 + 2 * 16])


def test_differences_match_a_jacobian_where_the_bearing_jumps():
    def corrected(jacobian):
        estimator = filters.ExtendedKalmanFilter([-2.0, 0.0], EYE)
        estimator.correct(
            filters.Measurement(lambda x: np.arctan2(x[1], x[0]), 0.1, jacobian, angles=[0]), -3
        )
        return [*estimator.mean, *estimator.covariance.flat]

    assert_allclose(corrected(None), corrected(lambda x: np.array([-x[1], x[0]]) / (x @ x)), atol=1e-8)


@pytest.mark.parametrize(
    ('build', 'message'),
    [
        (lambda: filters.LinearMotion(np.eye(2, 3), EYE), r'transition matrix must have shape \(2, 2\)'),
        (lambda: filters.LinearMotion(EYE, 1.0), r'motion noise must have shape \(2, 2\)'),
        (
            lambda: filters.LinearMotion(EYE, np.diag([1e6, -1e-9])),
            'motion noise must be positive semi-definite',
        ),
        (lambda: filters.LinearMotion(EYE, EYE, np.eye(3)), r'control matrix must have shape \(2, n\)'),
        (lambda: filters.LinearMeasurement(EYE, 1.0), r'measurement noise must have shape \(2, 2\)'),
        (lambda: filters.LinearMeasurement(EYE, 0 * EYE), 'measurement noise must be positive definite'),
        (lambda: filters.Measurement(np.sin, [1, 1]), 'measurement noise must be a square matrix'),
        (lambda: filters.SymmetricSigmaPoints(1.0), 'centre_weight must be less than 1'),
        (lambda: filters.ScaledSigmaPoints(alpha=0), 'alpha must be positive'),
        (
            lambda: filters.UnscentedKalmanFilter(0, 1, points=filters.ScaledSigmaPoints(kappa=-1)),
            'kappa must be more than -1',
        ),
        (
            lambda: filters.ExtendedKalmanFilter([0, 0], EYE).predict(filters.Motion(np.add, EYE, np.add), 1),
            r'motion Jacobian must have shape \(2, 2\)',
        ),
        (
            lambda: equations.weigh(np.ones(1), -np.eye(1), np.eye(1)),
            'innovation covariance must be positive',
        ),
    ],
)
def test_a_bad_model_is_named(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_a_negative_centre_weight_that_makes_a_negative_variance_is_named():
    estimator = filters.UnscentedKalmanFilter(0, 1, points=filters.SymmetricSigmaPoints(-3))
    with pytest.raises(InputError, match='covariance must be positive'):
        estimator.predict(filters.Motion(lambda x, _: x**2, 0))
    assert estimator.covariance == 1
