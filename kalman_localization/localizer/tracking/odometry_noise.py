"""Odometry noise that adapts by covariance matching, until corrections are as large as the filter expects."""

from math import cos, sin

import numpy as np

from kalman_localization.geometry import wrap
from kalman_localization.localizer.tracking.estimators import Estimator
from kalman_localization.models.motion import YAW
from kalman_localization.parameters import OdometryParameters

# Corrections are summed over this path length, since a small noise hides in any single one.
_STRETCH = 0.6
# One stretch moves the logarithm of a variance by this share of its relative excess.
_LEARNING_RATE = 0.12
# A jump counts as at most this many times the variance that was expected.
_MAX_EXCESS = 5.0
# Corrections count as this many times their size, because real odometry errs in bursts. Fitted.
_CAUTION = 1.6
# With a lidar, the sigmas stay between these multiples of their parameters.
_LIDAR_LIMITS = (0.3, 3.0)
# Single ranges only raise the turn noise. What they seem to say of the distance is the map's error.
_RANGE_LIMITS = (1.0, (1.0, 2.0))
# At least this share of the filter's covariance is published.
_MIN_PUBLISHED = 0.25


class OdometryNoise:
    """Each array has two entries: along the heading, and about it."""

    def __init__(self, path: float) -> None:
        self._start, self._sums = path, np.zeros((3, 2))
        self._factors, self._borne_out = np.ones(2), np.ones(2)

    def sigmas(self, settings: OdometryParameters) -> tuple[float, float]:
        """The distance noise and the turn noise that are in use."""
        along, heading = self._factors.tolist() if settings.adapt_noise else (1.0, 1.0)
        return settings.distance_noise * along, settings.turn_noise * heading

    def published_share(self, settings: OdometryParameters) -> float:
        """The share of the filter's covariance that the last few stretches have borne out.

        A filter that is too sure loses the pose, so its noise comes down slowly and not far. What is
        published cannot do that harm, and need not wait.
        """
        return max(self._borne_out.tolist()) if settings.adapt_noise else 1.0

    def learn(
        self, before: Estimator, after: Estimator, path: float, settings: OdometryParameters, has_lidar: bool
    ) -> None:
        """Take in one correction, which took the filter from `before` to `after`."""
        dx, dy, turn = (after.mean - before.mean)[:3].tolist()
        (xx, xy, _), (_, yy, _), (_, _, aa) = (before.covariance - after.covariance)[:3, :3].tolist()
        c, s = cos(before.mean.item(YAW)), sin(before.mean.item(YAW))
        caution = _CAUTION if has_lidar else 1.0
        along, turn = caution * (c * dx + s * dy), caution * wrap(turn)
        self._sums += (along, turn), (along**2, turn**2), (c * c * xx + 2 * c * s * xy + s * s * yy, aa)
        if path < self._start + _STRETCH:
            return
        moved, squares, expected = self._sums
        seen = np.maximum(moved**2, squares)
        unit = np.maximum(np.square(self.sigmas(settings)) * (path - self._start), np.abs(expected))
        change = np.exp(_LEARNING_RATE / 2 * np.minimum((seen - expected) / unit, _MAX_EXCESS))
        self._factors = (self._factors * change).clip(*_LIDAR_LIMITS if has_lidar else _RANGE_LIMITS)
        borne_out = self._borne_out + (seen - self._borne_out * expected) / (3 * unit)
        self._start, self._sums, self._borne_out = (
            path,
            np.zeros((3, 2)),
            borne_out.clip(_MIN_PUBLISHED if has_lidar else 1.0, 1.0),
        )
