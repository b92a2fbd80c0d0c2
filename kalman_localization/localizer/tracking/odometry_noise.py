"""Odometry noise that adapts until the corrections are as large as the filter expects."""

from math import cos, exp, sin, sqrt
from typing import NamedTuple

from kalman_localization.geometry import wrap
from kalman_localization.localizer.tracking.estimators import Estimator
from kalman_localization.models.motion import YAW
from kalman_localization.parameters import OdometryParameters

_STRETCH = 0.6
"""Corrections are summed over this much path (m + rad), since a small noise hides in any single one."""
_MOST_EXCESS = 5.0
"""A jump counts only as this many times the variance that was expected."""


class Learning(NamedTuple):
    """What one kind of reading teaches."""

    rate: float
    """A stretch moves a variance's logarithm by this share of its excess."""
    caution: float
    """Corrections count as this many times their size."""
    along: tuple[float, float]
    heading: tuple[float, float]
    """The limits of each noise, in multiples of what the parameters give."""


FROM_SCANS = Learning(0.12, 1.6, along=(0.3, 3.0), heading=(0.3, 3.0))
"""Real odometry errs in bursts. Scans lose little by a prior that allows for them."""
FROM_RANGES = Learning(FROM_SCANS.rate / 3, 1.0, along=(1.0, 1.0), heading=(1.0, 2.0))
"""A range fixes one of the three things that a scan does. A few show only that the heading is worse than was
said: in distance, they show the map."""


class _Axis(NamedTuple):
    """Along the heading, or about it."""

    factor: float = 1.0
    """On the variance that the parameters give."""
    moved: float = 0.0
    squares: float = 0.0
    expected: float = 0.0
    """Sums over this stretch: the corrections, their squares, and the variance that they removed."""

    def plus(self, correction: float, removed: float) -> '_Axis':
        return _Axis(
            self.factor, self.moved + correction, self.squares + correction**2, self.expected + removed
        )

    def settled(self, added: float, rate: float, limits: tuple[float, float]) -> '_Axis':
        """At the end of a stretch over which prediction `added` this variance."""
        excess = (max(self.moved**2, self.squares) - self.expected) / max(added, abs(self.expected))
        factor = self.factor * exp(rate * min(excess, _MOST_EXCESS))
        return _Axis(min(max(factor, limits[0] ** 2), limits[1] ** 2))


class OdometryNoise(NamedTuple):
    start: float = 0.0
    """The path at which this stretch began."""
    along: _Axis = _Axis()
    heading: _Axis = _Axis()

    def sigmas(self, settings: OdometryParameters) -> tuple[float, float]:
        """The distance noise and the turn noise in use."""
        if not settings.adapt_noise:
            return settings.distance_noise, settings.turn_noise
        return (
            settings.distance_noise * sqrt(self.along.factor),
            settings.turn_noise * sqrt(self.heading.factor),
        )

    def after(
        self,
        before: Estimator,
        after: Estimator,
        path: float,
        learning: Learning,
        settings: OdometryParameters,
    ) -> 'OdometryNoise':
        """With one more correction, which took the filter from `before` to `after`."""
        dx, dy, turn = (after.mean - before.mean)[:3].tolist()
        (xx, xy, _), (_, yy, _), (_, _, removed) = (before.covariance - after.covariance)[:3, :3].tolist()
        c, s = cos(before.mean.item(YAW)), sin(before.mean.item(YAW))
        along = self.along.plus(
            learning.caution * (c * dx + s * dy), c * c * xx + 2 * c * s * xy + s * s * yy
        )
        heading, length = self.heading.plus(learning.caution * wrap(turn), removed), path - self.start
        if length < _STRETCH:
            return OdometryNoise(self.start, along, heading)
        distance_noise, turn_noise = self.sigmas(settings)
        return OdometryNoise(
            path,
            along.settled(distance_noise**2 * length, learning.rate, learning.along),
            heading.settled(turn_noise**2 * length, learning.rate, learning.heading),
        )
