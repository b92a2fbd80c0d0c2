"""Odometry noise that adapts until the corrections are as large as the filter expects."""

from math import cos, exp, sin, sqrt
from typing import NamedTuple

from kalman_localization.geometry import wrap
from kalman_localization.localizer.tracking.estimators import Estimator
from kalman_localization.models.motion import YAW
from kalman_localization.parameters import OdometryParameters

_STRETCH = 0.6
"""Corrections are summed over this much path (m + rad), since a small noise hides in any single one."""
_LATELY = 3
"""The covariance that is published goes by about this many stretches."""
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
    least_needed: float
    """Of the filter's covariance, at least this share is published."""


FROM_SCANS = Learning(0.12, 1.6, along=(0.3, 3.0), heading=(0.3, 3.0), least_needed=0.25)
"""Real odometry errs in bursts. Scans lose little by a prior that allows for them."""
FROM_RANGES = Learning(FROM_SCANS.rate / 3, 1.0, along=(1.0, 1.0), heading=(1.0, 2.0), least_needed=1.0)
"""A range fixes one of the three things that a scan does. A few show only that the heading is worse than was
said: in distance, they show the map."""


class _Axis(NamedTuple):
    """Along the heading, or about it."""

    factor: float = 1.0
    """On the variance that the parameters give."""
    needed: float = 1.0
    """The share of that variance which the last few stretches have borne out."""
    moved: float = 0.0
    squares: float = 0.0
    expected: float = 0.0
    """Sums over this stretch: the corrections, their squares, and the variance that they removed."""

    def plus(self, correction: float, removed: float) -> '_Axis':
        factor, needed, moved, squares, expected = self
        return _Axis(factor, needed, moved + correction, squares + correction**2, expected + removed)

    def settled(self, added: float, learning: Learning, limits: tuple[float, float]) -> '_Axis':
        """At the end of a stretch over which prediction `added` this variance."""
        seen, unit = max(self.moved**2, self.squares), max(added, abs(self.expected))
        factor = self.factor * exp(learning.rate * min((seen - self.expected) / unit, _MOST_EXCESS))
        needed = self.needed + (seen - self.needed * self.expected) / (_LATELY * unit)
        return _Axis(
            _within(factor, limits[0] ** 2, limits[1] ** 2), _within(needed, learning.least_needed, 1.0)
        )


class OdometryNoise(NamedTuple):
    start: float = 0.0
    """The path at which this stretch began."""
    along: _Axis = _Axis()
    heading: _Axis = _Axis()

    def needed(self, settings: OdometryParameters) -> float:
        """The share of the filter's covariance to publish.

        A filter that is too sure loses the pose, so its noise comes down slowly and not far. What is
        published cannot do that harm, and need not wait.
        """
        return max(self.along.needed, self.heading.needed) if settings.adapt_noise else 1.0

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
            along.settled(distance_noise**2 * length, learning, learning.along),
            heading.settled(turn_noise**2 * length, learning, learning.heading),
        )


def _within(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)
