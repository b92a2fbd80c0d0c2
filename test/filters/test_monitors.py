"""SNIS, convergence and the process covariances."""

from math import cos, fsum, sin

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.special import chdtri

from kalman_localization import filters


@pytest.mark.parametrize(
    ('dof', 'confidence', 'table'), [(1, 0.95, 3.841), (6, 0.95, 12.592), (20, 0.999, 45.315)]
)
def test_thresholds_match_the_table(dof, confidence, table):
    assert filters.chi_square_threshold(dof, confidence) == pytest.approx(table, abs=1e-3)


@pytest.mark.parametrize('confidence', [1e-6, 0.3, 0.5, 0.8, 0.95, 0.999, 1 - 1e-9, 1 - 2e-16])
def test_thresholds_match_scipy(confidence):
    for dof in (*range(1, 70), 0.01, 2.5, 361, 1200.0, np.int64(7), 99_999, 100_000, 1e9):
        expected = chdtri(dof, 1 - confidence)
        assert filters.chi_square_threshold(dof, confidence) == pytest.approx(expected, rel=1e-11)


def test_the_threshold_follows_the_degrees_of_freedom_in_the_window():
    monitor = filters.SnisMonitor(2, 0.95)
    assert not monitor.breached
    for nis, dof, expected in ((4, 1, (4, 1, True)), (1, 5, (5, 6, False)), (14, 2, (15, 7, True))):
        monitor.add(nis, dof)
        assert (monitor.snis, monitor.dof, monitor.breached) == expected
        assert monitor.threshold == filters.chi_square_threshold(monitor.dof, 0.95)
    monitor.clear()
    assert (monitor.snis, monitor.dof, monitor.breached) == (0, 0, False)


def test_the_sum_does_not_drift_after_huge_values():
    values = (10 ** np.random.default_rng(0).uniform(-10, 30, 5000)).tolist() + [0.0] * 5
    monitor = filters.SnisMonitor(5)
    for index, value in enumerate(values):
        monitor.add(value, 1)
        exact = fsum(values[max(index - 4, 0) : index + 1])
        assert monitor.snis == pytest.approx(exact, rel=1e-12, abs=0)


@pytest.mark.parametrize('direction', [-1.2, 0.0, 0.4, 1.5])
@pytest.mark.parametrize('minor', [0.0, 0.5])
def test_the_ellipse_has_the_axes_that_made_the_covariance(direction, minor):
    axes = np.array([[cos(direction), -sin(direction)], [sin(direction), cos(direction)]]) * [2.0, minor]
    assert_allclose(filters.uncertainty_ellipse(axes @ axes.T), [2.0, minor, direction], atol=1e-7)


def test_convergence_needs_every_singular_value_to_shrink_or_hold():
    assert filters.is_converging(np.diag([4, 1]), np.diag([1, 3]))
    assert not filters.is_converging(np.diag([4, 1]), np.diag([2, 1.01]))
    assert filters.is_converging(np.diag([4, 1]), np.diag([2, 1.01]), tolerance=0.02)


@pytest.mark.parametrize(
    ('build', 'order'), [(filters.white_noise_covariance, 2), (filters.wiener_covariance, 3)]
)
@pytest.mark.parametrize('axes', [1, 2])
def test_process_covariances_match_van_loans_method(build, order, axes):
    size = order * axes
    dynamics, density = np.eye(size, k=axes), np.diag([0.0] * (size - axes) + [0.7] * axes)
    blocks = expm(0.3 * np.block([[-dynamics, density], [0 * density, dynamics.T]]))
    assert_allclose(build(0.3, 0.7, axes), blocks[size:, size:].T @ blocks[:size, size:], atol=1e-14)


@pytest.mark.parametrize(
    ('call', 'message'),
    [
        (lambda: filters.SnisMonitor(0), 'window'),
        (lambda: filters.SnisMonitor(3, 95), 'confidence'),
        (lambda: filters.SnisMonitor(3).add(np.nan, 1), 'nis'),
        (lambda: filters.SnisMonitor(3).add(1, 0), 'dof'),
        (lambda: filters.uncertainty_ellipse(np.eye(3)), r'shape \(2, 2\)'),
        (lambda: filters.uncertainty_ellipse(-np.eye(2)), 'positive'),
        (lambda: filters.is_converging(np.eye(2), np.eye(3)), 'the later covariance'),
        (lambda: filters.white_noise_covariance(-0.1, 1), 'dt'),
        (lambda: filters.wiener_covariance(0.1, 1, axes=0), 'axes'),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(filters.InputError, match=message):
        call()
