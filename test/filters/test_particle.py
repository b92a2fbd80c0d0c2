import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kalman_localization.filters import InputError, LinearMeasurement, LinearMotion, ParticleFilter
from kalman_localization.filters.cloud import Cloud


def seen_by(log_likelihood):
    return LinearMeasurement(1, 1, log_likelihood=log_likelihood)


def test_the_seed_decides_the_particles():
    def particles(seed):
        estimator = ParticleFilter(0, 1, seed=seed)
        estimator.predict(LinearMotion(1, 0.1))
        estimator.correct(LinearMeasurement(1, 0.01), 0.5)
        return estimator.particles

    assert_array_equal(particles(1), particles(1))
    assert not np.allclose(particles(1), particles(2))


@pytest.mark.parametrize(
    'log_likelihood',
    [
        lambda x, z: -np.log1p(((x[0] - z[0]) / 0.05) ** 2),
        lambda x, z: np.where(np.abs(x[0] - z[0]) < 0.1, 0.0, -np.inf),
        lambda x, z: np.where(x[0] > z[0], 0.0, np.nan),
        lambda x, z: -0.5 * ((np.abs(x[0]) - z[0]) / 0.05) ** 2,
    ],
    ids=['heavy tails', 'box', 'half-line', 'two modes'],
)
def test_any_likelihood_gives_the_posterior_found_by_quadrature(log_likelihood):
    grid, spacing = np.linspace(-6, 6, 24001, retstep=True)
    density = np.nan_to_num(np.exp(log_likelihood(grid[None], [1.0]) - grid**2 / 2)) / np.sqrt(2 * np.pi)
    mean = np.average(grid, weights=density)
    sigma = np.sqrt(np.average((grid - mean) ** 2, weights=density))

    estimator = ParticleFilter(0, 1, count=5000)
    correction = estimator.correct(seen_by(log_likelihood), 1.0)
    assert estimator.mean[0] == pytest.approx(mean, abs=0.2 * sigma)
    assert np.sqrt(estimator.covariance[0, 0]) == pytest.approx(sigma, rel=0.2)
    assert correction.log_likelihood == pytest.approx(np.log(density.sum() * spacing), abs=0.3)


def test_two_modes_stay_apart():
    estimator = ParticleFilter(0, 1)
    estimator.correct(seen_by(lambda x, z: -0.5 * ((np.abs(x[0]) - z[0]) / 0.2) ** 2), 1.0)
    for mode in -1, 1:
        assert estimator.weights[np.abs(estimator.particles[0] - mode) < 0.5].sum() > 0.35


def test_an_impossible_measurement_changes_nothing():
    estimator = ParticleFilter(0, 1)
    before = estimator.particles
    assert estimator.correct(seen_by(lambda x, _: np.full(x.shape[1], -np.inf)), 0).log_likelihood == -np.inf
    assert_array_equal(estimator.particles, before)


def test_static_states_neither_collapse_nor_spread():
    estimator = ParticleFilter(np.zeros(6), np.eye(6))
    sensor = LinearMeasurement(np.eye(3, 6), 0.01 * np.eye(3))
    measured = np.random.default_rng(0).normal(0.5, 0.1, (500, 3))
    for each in measured:
        estimator.correct(sensor, each)
    assert_allclose(estimator.mean[:3], measured.mean(axis=0), atol=0.005)
    assert_allclose(np.sqrt(estimator.covariance.diagonal()), [0.1 / 500**0.5] * 3 + [1] * 3, rtol=0.25)
    assert len(np.unique(estimator.particles[5])) == 1000


def test_resampling_keeps_the_moments_at_any_scale_and_across_pi():
    cloud = Cloud.around(np.array([1e3, 3.1, 1.0, 7.0]), np.diag([1e4, 0.04, 1e-12, 0.0]), 500, angles=[1])
    weights = np.random.default_rng(0).random(500) ** 4
    cloud = Cloud(cloud.points, weights / weights.sum(), angles=[1])
    (mean, covariance), (new_mean, new_covariance) = cloud.gaussian, cloud.resample().gaussian
    assert_allclose(new_mean, mean)
    assert_allclose(new_covariance, covariance, rtol=1e-6, atol=1e-12)
    assert new_covariance[2, 2] == pytest.approx(covariance[2, 2], rel=1e-6, abs=0)
    assert covariance[1, 1] < 0.06


def test_bad_settings_are_named():
    with pytest.raises(InputError, match='count must be a whole number, 3 or more'):
        ParticleFilter(0, 1, count=1)
    with pytest.raises(InputError, match='seed must be'):
        ParticleFilter(0, 1, seed=-1)
    with pytest.raises(InputError, match=r"log_likelihood's result must have shape \(1000,\)"):
        ParticleFilter(0, 1).correct(seen_by(lambda x, z: 0.0), 0)
