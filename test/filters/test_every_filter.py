"""What holds for every filter."""

from copy import copy
from functools import partial
from math import pi

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2, multivariate_normal

from kalman_localization import filters
from kalman_localization.examples.tracking import tracking_problem
from kalman_localization.examples.trial import run_trial
from kalman_localization.examples.two_walls import TwoWalls
from kalman_localization.filters import InputError, LinearMeasurement, LinearMotion, Measurement, Motion
from kalman_localization.geometry import wrap

FILTERS = {
    'kf': filters.KalmanFilter,
    'ekf': filters.ExtendedKalmanFilter,
    'ukf_scaled': filters.UnscentedKalmanFilter,
    'ukf_tight': partial(filters.UnscentedKalmanFilter, points=filters.ScaledSigmaPoints(alpha=0.05)),
    'ukf_symmetric': partial(filters.UnscentedKalmanFilter, points=filters.SymmetricSigmaPoints()),
    'particle': partial(filters.ParticleFilter, count=2000),
}
EYE = np.eye(2)
STILL = LinearMotion(EYE, 0.01 * EYE)
DIRECT = LinearMeasurement(EYE, 0.5 * EYE)


def over(*, without=()):
    names = [name for name in FILTERS if name not in without]
    return pytest.mark.parametrize('make', [FILTERS[name] for name in names], ids=names)


def tolerance(estimator):
    return 0.08 if isinstance(estimator, filters.ParticleFilter) else 1e-9


@over()
def test_one_step_is_bayes_rule(make):
    estimator = make([1.0, 2.0], [[1.0, 0.3], [0.3, 0.5]])
    estimator.predict(LinearMotion([[1, 1], [0, 1]], 0.1 * EYE, [[0.5], [1.0]]), 2.0)
    prior_mean, prior = np.array([4.0, 4.0]), np.array([[2.2, 0.8], [0.8, 0.6]])
    correction = estimator.correct(DIRECT, [5.0, 4.0])

    close = partial(assert_allclose, atol=tolerance(estimator))
    posterior = np.linalg.inv(np.linalg.inv(prior) + 2 * EYE)
    close(estimator.covariance, posterior)
    close(estimator.mean, posterior @ (np.linalg.solve(prior, prior_mean) + np.array([10.0, 8.0])))
    close(correction.innovation, [1.0, 0.0])
    close(correction.covariance, prior + 0.5 * EYE)
    close(correction.nis, 1.1 / (2.7 * 1.1 - 0.64))
    close(correction.log_likelihood, multivariate_normal(prior_mean, prior + 0.5 * EYE).logpdf([5.0, 4.0]))
    assert correction.dof == 2


@over()
def test_numbers_serve_for_one_state(make):
    estimator = make(0, 3)
    correction = estimator.correct(LinearMeasurement(1, 1), 2)
    found = [*estimator.mean, *estimator.covariance[0], correction.nis, correction.log_likelihood]
    assert_allclose(found, [1.5, 0.75, 1.0, multivariate_normal(0, 4).logpdf(2)], atol=tolerance(estimator))


@over(without=['kf', 'particle'])
def test_equals_the_kf_on_a_linear_problem_that_changes_each_step(make):
    random = np.random.default_rng(0)
    pair = [each(np.zeros(4), np.eye(4)) for each in (make, filters.KalmanFilter)]
    for step in range(60):
        size = 1 + step % 3
        transition = 0.9 * np.eye(4) + 0.1 * random.normal(size=(4, 4))
        motion = LinearMotion(transition, np.diag(random.random(4)), random.normal(size=(4, 2)))
        measurement = LinearMeasurement(random.normal(size=(size, 4)), np.diag(0.1 + random.random(size)))
        control, measured = random.normal(size=2), random.normal(size=size)
        results = []
        for estimator in pair:
            estimator.predict(motion, control)
            nis = estimator.correct(measurement, measured).nis
            results.append([nis, *estimator.mean, *estimator.covariance.flat])
        assert_allclose(*results, rtol=0, atol=1e-9)


@over()
def test_is_consistent(make):
    problems = [tracking_problem(20, seed) for seed in range(40)]
    trials = [run_trial(make(each.mean, each.covariance), each) for each in problems]
    low, high = chi2.interval(0.99, 4 * 40)
    assert low < sum(trial.nees[-1] for trial in trials) < high
    low, high = chi2.interval(0.99, 2 * 20 * 40)
    assert low < sum(trial.nis.sum() for trial in trials) < high
    assert 0.02 < np.mean([trial.breached for trial in trials]) < 0.08


@over()
@pytest.mark.parametrize('wrong_model', [False, True])
def test_converges_from_nine_sigma_and_only_snis_shows_a_wrong_model(make, wrong_model):
    problem = TwoWalls(wrong_model=wrong_model).solve().problem
    trial = run_trial(make(problem.mean, problem.covariance), problem)
    assert filters.is_converging(trial.covariances[2], trial.covariances[-1])
    assert (trial.lasting_breach is not None) == wrong_model
    assert (np.hypot(*trial.errors[-1]) > 0.02) == wrong_model


@over()
def test_a_heading_crosses_pi(make):
    estimator = make([3.13], [[0.02**2]], angles=[0])
    turn, compass = LinearMotion(1, 1e-4, 1), LinearMeasurement(1, 0.02**2, angles=[0])
    for heading, turned in ((-3.13, 0.0), (3.13, 0.0), (-3.1, 0.05), (-3.0, 0.1), (3.08, -0.2)):
        estimator.predict(turn, turned)
        assert estimator.correct(compass, heading).nis < 2
        assert -pi <= estimator.mean[0] < pi
        assert abs(wrap(estimator.mean[0] - heading)) < 0.02
        assert estimator.covariance[0, 0] < 0.02**2


@over(without=['kf', 'particle'])
@pytest.mark.parametrize('size', [3, 6])
@pytest.mark.parametrize('heading', [0.0, 3.13])
def test_a_heading_sigma_of_1_6_neither_flips_nor_shrinks(make, size, heading):
    def turn(state, angle):
        turned = state.copy()
        turned[2] = wrap(state[2] + angle)
        return turned

    unit = np.eye(size)
    estimator = make(heading * unit[2], 0.01 * unit + np.diag(2.55 * unit[2]), angles=[2])
    estimator.predict(Motion(turn, 0 * unit), 0.1)
    assert estimator.mean[2] == pytest.approx(wrap(heading + 0.1))
    assert estimator.covariance[2, 2] == pytest.approx(1.6**2)

    correction = estimator.correct(
        Measurement(lambda state: wrap(state[2]), 0.01, angles=[0]), wrap(heading + 1.1)
    )
    assert correction.nis == pytest.approx(1 / 2.57)
    assert estimator.mean[2] == pytest.approx(wrap(heading + 0.1 + 2.56 / 2.57))


@over(without=['kf'])
def test_follows_a_robot_round_a_landmark_without_jacobians(make):
    def drive(state, control):
        x, y, heading = state
        return np.array(
            [x + control[0] * np.cos(heading), y + control[0] * np.sin(heading), heading + control[1]]
        )

    def sight(state):
        x, y, heading = state
        return np.array([np.hypot(x, y), np.arctan2(-y, -x) - heading, heading])

    random = np.random.default_rng(1)
    motion, sensor = Motion(drive, 1e-4 * np.eye(3)), Measurement(sight, 0.03**2 * np.eye(3), angles=[1, 2])
    truth = np.array([2.0, 0.0, pi / 2])
    estimator = make(truth + 0.2, 0.04 * np.eye(3), angles=[2])
    scores = []
    for _ in range(150):
        truth = drive(truth, (0.2, 0.1)) + random.normal(0, 0.01, 3)
        estimator.predict(motion, (0.2, 0.1))
        scores.append(estimator.correct(sensor, wrap(sight(truth) + random.normal(0, 0.03, 3))).nis)
    assert np.abs(wrap(estimator.mean - truth)).max() < 0.08
    assert np.mean(scores) == pytest.approx(3, abs=0.6)


@over()
def test_stays_positive_when_the_measurement_is_far_sharper_than_the_estimate(make):
    estimator = make([0, 0], 1e8 * np.array([[1, 0.5], [0.5, 1]]))
    estimator.correct(LinearMeasurement(EYE, 1e-8 * EYE), [3.0, 4.0])
    assert_allclose(estimator.mean, [3, 4], atol=1e-4)
    assert_allclose(estimator.covariance, 1e-8 * EYE, atol=2e-9)
    assert_array_equal(estimator.covariance, estimator.covariance.T)


@over()
def test_a_state_may_become_exactly_known(make):
    estimator = make([1, 1], EYE)
    estimator.predict(LinearMotion(np.diag([1, 0]), 0 * EYE))
    estimator.correct(LinearMeasurement([1, 1], 0.01), 2.0)
    assert_allclose(estimator.mean, [1 + 1 / 1.01, 0], atol=tolerance(estimator))
    assert estimator.covariance[1, 1] == pytest.approx(0)


@over()
def test_a_copy_is_a_snapshot_and_no_array_is_shared(make):
    start = np.zeros(2)
    estimator = make(start, EYE)
    snapshot = copy(estimator)
    start[:] = estimator.mean[:] = estimator.covariance[:] = 9
    assert_allclose(estimator.mean, 0, atol=1e-12)
    for each in estimator, snapshot:
        each.predict(STILL)
        each.correct(DIRECT, [2, 1])
    assert_array_equal(estimator.mean, snapshot.mean)


@over()
@pytest.mark.parametrize(
    ('mean', 'covariance', 'angles', 'message'),
    [
        ([[0], [0]], EYE, (), r'the mean must have shape \(n,\), not \(2, 1\)'),
        ([0, np.nan], EYE, (), 'the mean must be finite'),
        ([0, 'a'], EYE, (), 'the mean must be an array of numbers'),
        ([0, 0], np.eye(3), (), r'the covariance must have shape \(2, 2\), not \(3, 3\)'),
        ([0, 0], [1, 1], (), r'the covariance must have shape \(2, 2\), not \(2,\)'),
        ([0, 0], [[1, 2], [2, 1]], (), 'the covariance must be positive definite.* -1'),
        ([0, 0], [[1, 0.5], [0, 1]], (), 'the covariance must be symmetric'),
        ([0, 0], EYE, [2], 'angles must be a list of indices from 0 to 1'),
        ([0, 0], EYE, 1, 'angles must be a list'),
    ],
)
def test_a_bad_start_is_named(make, mean, covariance, angles, message):
    with pytest.raises(InputError, match=message):
        make(mean, covariance, angles=angles)


@over()
@pytest.mark.parametrize(
    ('step', 'model', 'value', 'message'),
    [
        ('correct', DIRECT, [1, 2, 3], r'the measured value must have shape \(2,\), not \(3,\)'),
        ('correct', DIRECT, 1.0, 'the measured value must have shape'),
        ('correct', DIRECT, [1, np.nan], 'the measured value must be finite'),
        ('correct', LinearMeasurement([1, 0, 0], 1), 1.0, 'the measurement matrix must have 2 columns'),
        ('correct', Measurement(lambda x: x, 1), 1.0, "function's result must have shape|LinearMeasurement"),
        ('predict', LinearMotion(np.eye(3), np.eye(3)), None, r'the motion noise must have shape \(2, 2\)'),
        ('predict', LinearMotion(EYE, EYE, EYE), [1, 2, 3], r'the control must have shape \(2,\)'),
        ('predict', LinearMotion(EYE, EYE, EYE), [1, np.inf], 'the control must be finite'),
        ('predict', STILL, [1, 2], 'no control_matrix'),
        ('predict', Motion(lambda x, _: x * np.nan, EYE), None, 'result must be finite|needs a LinearMotion'),
    ],
)
def test_a_bad_step_is_named_and_changes_nothing(make, step, model, value, message):
    estimator = make([1, 2], EYE)
    with pytest.raises(InputError, match=message):
        getattr(estimator, step)(model, value)
    assert_allclose(estimator.mean, [1, 2])
    assert_allclose(estimator.covariance, EYE, atol=1e-12)


@over(without=['kf'])
def test_a_model_may_write_into_its_argument(make):
    def shift(state, _=None):
        state += 1.0
        return state

    estimator = make([0, 0], EYE)
    snapshot = copy(estimator)
    estimator.predict(Motion(shift, 0 * EYE, lambda *_: EYE))
    estimator.correct(Measurement(shift, EYE, lambda _: EYE), [2, 2])
    assert_allclose(estimator.mean, [1, 1], atol=tolerance(estimator))
    assert_allclose(snapshot.mean, [0, 0], atol=1e-12)
