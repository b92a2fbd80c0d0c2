"""What has been learnt about each sensor, and whether it is still believed."""

from typing import NamedTuple

from kalman_localization.localizer.odometry_track import Sample
from kalman_localization.models.range_fit import RangeNoise
from kalman_localization.models.readings import Range, Scan
from kalman_localization.parameters import Sensor

FAULTY = 24.0
"""The suspicion at which a sensor is left out."""
_AGREEING = 2.0
_TAKEN_BACK = 6.0
_MOST_SUSPICION = 28.0

_SIGMA_LIMITS = (0.005, 0.12)
_SIGMA_MARGIN = 1.3
"""A learnt sigma is an average, and some stretches of a map are always worse than that."""
_PRIOR_READINGS, _MEMORY = 15, 300
"""Learnt values start with the weight of this many readings, and then average over this many."""

_FRESH_VIEW = 0.01
"""A reading counts only after this much motion (m + rad): those of a parked robot all share one error..."""
_MOST_CREDIT = 10.0
"""...but for the first few."""
_PERIOD = 0.2
"""Readings closer together than this (s) mostly repeat each other's evidence of a fault."""
_SCAN_VOTES = 3


class SensorRecord(NamedTuple):
    sample: Sample
    """The odometry at the sensor's latest reading."""
    votes: int
    """Its say when sensors disagree."""
    variance: float = 0.04**2
    shared_variance: float = 0.03**2
    """The part that neighbouring readings have in common."""
    blocked: float = 0.05
    missed: float = 0.05
    glanced: float = 0.1
    repeat_share: float = 0.3
    """How often a reading equals the one before, while moving."""
    count: int = 0
    value: float = -1.0
    repeats: int = 0
    """The latest reading, and for how many readings on the move it has not changed."""
    credit: float = _MOST_CREDIT
    suspicion: float = 0.0
    """The running log-odds that the sensor is at fault, never under zero: a CUSUM test."""
    used: bool = True

    @classmethod
    def first(cls, reading: Range | Scan, sample: Sample) -> 'SensorRecord':
        if isinstance(reading, Scan):
            return cls(sample, _SCAN_VOTES)
        # A wide cone is a sonar's, and most slanted walls send its ping elsewhere.
        return cls(sample, 1, glanced=0.6) if reading.field_of_view > 0.15 else cls(sample, 1)

    @property
    def rate(self) -> float:
        """How far one reading moves a learnt value."""
        return 1 / min(self.count + _PRIOR_READINGS, _MEMORY)

    @property
    def agrees(self) -> bool:
        return self.used and self.suspicion < _AGREEING

    def noise(self, settings: Sensor) -> RangeNoise:
        """What the parameters say, and otherwise what has been learnt."""
        sigma = settings.sigma or min(
            max(_SIGMA_MARGIN * self.variance**0.5, _SIGMA_LIMITS[0]), _SIGMA_LIMITS[1]
        )
        if settings.clutter:
            return RangeNoise(sigma, settings.clutter / 2, settings.clutter / 2, settings.clutter / 2)
        return RangeNoise(sigma, self.blocked + 0.005, self.missed + 0.005, min(self.glanced + 0.005, 0.95))

    def credit_at(self, sample: Sample) -> float:
        """How many readings may be counted by now."""
        return min(self.credit + (sample.path - self.sample.path) / _FRESH_VIEW, _MOST_CREDIT)

    def pace(self, sample: Sample) -> float:
        """The time since the latest reading, in periods that are taken as independent."""
        return (sample.stamp - self.sample.stamp) / _PERIOD

    def judged(self, evidence: float, support: bool) -> tuple[float, bool]:
        """The suspicion after more evidence, and whether to use the sensor.

        It is left out only with the `support` of other sensors. Without that, the pose is at fault.
        """
        suspicion = min(max(self.suspicion + evidence, 0.0), _MOST_SUSPICION)
        return suspicion, not support or suspicion < (FAULTY if self.used else _TAKEN_BACK)

    def refreshed(self) -> 'SensorRecord':
        """For a new pose: what was held against the sensor was the old pose's fault."""
        return self._replace(credit=_MOST_CREDIT, suspicion=0.0, used=True)


def outvoted(sensors: dict[str, SensorRecord], frame: str, since: float, bar: float) -> bool:
    """Whether the sensors heard from `since` support the pose against this one: most are under the `bar`."""
    support = against = 0
    for name, other in sensors.items():
        if name != frame and other.sample.stamp >= since:
            if other.used and other.suspicion < bar:
                support += other.votes
            else:
                against += other.votes
    return support >= sensors[frame].votes + 2 * against
