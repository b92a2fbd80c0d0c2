"""Kalman and particle filters with one interface, and the tests that say whether to believe them.

The names listed here are the public interface; the modules behind them are not. See docs/library.md.
"""

from kalman_localization.errors import InputError
from kalman_localization.filters.base import Filter
from kalman_localization.filters.consistency import SnisMonitor, chi_square_threshold
from kalman_localization.filters.convergence import Ellipse, is_converging, uncertainty_ellipse
from kalman_localization.filters.equations import Correction
from kalman_localization.filters.kalman import ExtendedKalmanFilter, KalmanFilter, UnscentedKalmanFilter
from kalman_localization.filters.models import LinearMeasurement, LinearMotion, Measurement, Motion
from kalman_localization.filters.noise import white_noise_covariance, wiener_covariance
from kalman_localization.filters.particle import ParticleFilter
from kalman_localization.filters.unscented import ScaledSigmaPoints, SymmetricSigmaPoints

__all__ = [
    'Correction',
    'Ellipse',
    'ExtendedKalmanFilter',
    'Filter',
    'InputError',
    'KalmanFilter',
    'LinearMeasurement',
    'LinearMotion',
    'Measurement',
    'Motion',
    'ParticleFilter',
    'ScaledSigmaPoints',
    'SnisMonitor',
    'SymmetricSigmaPoints',
    'UnscentedKalmanFilter',
    'chi_square_threshold',
    'is_converging',
    'uncertainty_ellipse',
    'white_noise_covariance',
    'wiener_covariance',
]
