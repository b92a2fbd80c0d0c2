"""The banded solution against an ordinary Kalman filter."""

import numpy as np
import pytest
from pytest import approx

from kalman_localization.filters import equations
from kalman_localization.tuning.likelihood import Likelihood
from kalman_localization.tuning.smoother import Rows, Steps

POSES, ROWS, CONSTANTS = 37, 90, 2
PRIOR = np.array([[0.05, -0.1], [0.2, 0.3]])
VARIANCES = np.array([0.3, 0.2, 0.1, 0.4])


@pytest.fixture(scope='module')
def model():
    random = np.random.default_rng(0)
    roots = random.normal(size=(2, POSES, 3, 3))
    steps = Steps(
        random.normal(size=(POSES, 3)),
        np.eye(3) + 0.2 * random.normal(size=(POSES, 3, 3)),
        random.normal(size=(POSES, 3, CONSTANTS)),
        roots @ roots.swapaxes(2, 3),
        np.zeros(POSES, bool),
    )
    rows = Rows(
        random.integers(POSES, size=ROWS),
        random.normal(size=ROWS),
        random.normal(size=(ROWS, 3)),
        random.normal(size=(ROWS, CONSTANTS)),
        random.integers(2, 4, size=ROWS),
        0.1 * random.random(ROWS),
        np.zeros(ROWS, bool),
    )
    return steps.without(np.isin(np.arange(POSES), (0, 20))), rows


def kalman_filter(steps, rows, variances):
    """The log-likelihood of the innovations, and the last state (pose, constants) with its covariance."""
    state, covariance = np.r_[np.zeros(3), PRIOR[0]], np.diag(np.r_[np.ones(3), PRIOR[1] ** 2])
    total = 0.0
    for k in range(POSES):
        transition, noise = np.eye(3 + CONSTANTS), np.zeros((3 + CONSTANTS,) * 2)
        transition[:3] = np.c_[steps.by_pose[k], steps.by_constants[k]]
        noise[:3, :3] = np.eye(3) if steps.cut[k] else np.tensordot(variances[:2], steps.noises[:, k], 1)
        state = transition @ state + np.r_[steps.misfit[k], np.zeros(CONSTANTS)]
        covariance = equations.predict_covariance(covariance, transition, noise)
        for i in np.flatnonzero(rows.pose == k):
            row = np.r_[rows.by_pose[i], rows.by_constants[i]][None]
            variance = np.array([[variances[rows.noise[i]] + rows.known_variance[i]]])
            innovation = rows.misfit[i] - row @ state
            state, covariance, correction = equations.correct(state, covariance, innovation, row, variance)
            total += correction.log_likelihood
    return total, state, covariance


def likelihood_at(model, variances):
    return Likelihood(*model, variances, np.ones(ROWS), PRIOR)


def test_the_solution_is_the_kalman_filters(model):
    _, state, covariance = kalman_filter(*model, VARIANCES)
    smoother = likelihood_at(model, VARIANCES).smoother
    assert np.r_[smoother.shifts[-1], smoother.constants] == approx(state, abs=1e-6)
    assert smoother.covariance == approx(covariance[3:, 3:], abs=1e-8)


def test_the_slope_is_that_of_the_innovations_likelihood(model):
    nudges = np.exp(1e-5 * np.eye(len(VARIANCES)))
    slope = [
        (kalman_filter(*model, VARIANCES * nudge)[0] - kalman_filter(*model, VARIANCES / nudge)[0]) / 2e-5
        for nudge in nudges
    ]
    likelihood = likelihood_at(model, VARIANCES)
    assert (likelihood.observed - likelihood.expected).sum(axis=0) / 2 == approx(slope, rel=1e-4)


@pytest.mark.parametrize('start', [1e-3, 5.0])
def test_newtons_method_climbs_to_the_maximum_from_afar(model, start):
    variances = np.full(4, start)
    for _ in range(30):
        variances = likelihood_at(model, variances).likelier_variances()
    best = kalman_filter(*model, variances)[0]
    for nudge in np.exp(0.05 * np.r_[np.eye(4), -np.eye(4)]):
        assert kalman_filter(*model, variances * nudge)[0] < best + 1e-3
