"""What has been learnt about each sensor, and whether it is still believed."""

from math import inf
from typing import NamedTuple

import numpy as np

from kalman_localization.localizer.ordering.odometry_track import Sample
from kalman_localization.models.range_fit import RangeNoise
from kalman_localization.models.readings import Range, Scan
from kalman_localization.parameters import Sensor

FAULTY = 19.0
"""The suspicion at which a sensor is left out."""
_TAKEN_BACK, _MOST_SUSPICION = 6.0, 22.0
_SCAN_VOTES = 3
_RECENT = 2.0
"""Only sensors heard within this many seconds have a vote."""

_SIGMA_LIMITS = (0.005, 0.12)
_SIGMA_MARGIN, _CLUTTER_MARGIN = 1.3, 0.025
"""Learnt values are averages, and some stretches of any map are worse than that."""
_PRIOR_READINGS, _MEMORY = 15, 300
"""Learnt values start with the weight of this many readings, and then average over this many."""

_FRESH_VIEW, MOST_CREDIT = 0.01, 10.0
"""Beyond a few, each reading needs this much motion (m + rad) to count: parked, all share one error."""
_PERIOD = 0.2
"""Readings closer together than this (s) mostly repeat each other's evidence of a fault."""
_HEADING_ONLY = np.diag([0.0, 0.0, 0.02**-2])


class Learnt(NamedTuple):
    """Running averages over a sensor's readings. See `RangeNoise` for the three shares of clutter."""

    variance: float = 0.04**2
    shared_variance: float = 0.03**2
    """The part that neighbouring readings have in common."""
    blocked: float = 0.03
    missed: float = 0.03
    glanced: float = 0.08
    repeat_share: float = 0.3
    """How often a reading equals the one before, on the move."""
    step: float = inf
    """The smallest change between readings: a coarse sensor repeats itself without being frozen."""
    readings: int = 0

    @property
    def rate(self) -> float:
        """How far one more reading moves an average."""
        return 1 / min(self.readings + _PRIOR_READINGS, _MEMORY)

    def noise(self, settings: Sensor) -> RangeNoise:
        """What the parameters say, and otherwise what has been learnt."""
        sigma = settings.sigma or min(
            max(_SIGMA_MARGIN * self.variance**0.5, _SIGMA_LIMITS[0]), _SIGMA_LIMITS[1]
        )
        if settings.clutter:
            return RangeNoise(sigma, settings.clutter / 2, settings.clutter / 2, settings.clutter / 2)
        margin = _CLUTTER_MARGIN
        return RangeNoise(
            sigma,
            min(self.blocked + margin, 0.5),
            min(self.missed + margin, 0.5),
            min(self.glanced + margin, 0.95),
        )


class SensorRecord(NamedTuple):
    sample: Sample
    """The odometry at the sensor's latest reading."""
    is_lidar: bool
    learnt: Learnt
    value: float = -1.0
    repeats: int = 0
    """The latest reading, and for how many readings on the move it has not changed."""
    credit: float = MOST_CREDIT
    suspicion: float = 0.0
    """The running log-odds that the sensor is at fault, never under zero: a CUSUM test."""
    used: bool = True
    information: np.ndarray = _HEADING_ONLY
    """How firmly its readings hold the pose in each direction."""

    @classmethod
    def first(cls, reading: Range | Scan, sample: Sample) -> 'SensorRecord':
        # A wide cone is a sonar's, and most slanted walls send its ping elsewhere.
        is_sonar = isinstance(reading, Range) and reading.field_of_view > 0.15
        return cls(sample, isinstance(reading, Scan), Learnt(glanced=0.6) if is_sonar else Learnt())

    @property
    def votes(self) -> int:
        return _SCAN_VOTES if self.is_lidar else 1

    def credit_at(self, sample: Sample) -> float:
        """How many readings may be counted by now."""
        moved = sample.path - self.sample.path + sample.blind - self.sample.blind
        return min(self.credit + moved / _FRESH_VIEW, MOST_CREDIT)

    def pace(self, sample: Sample) -> float:
        """The time since the latest reading, in periods that are taken as independent."""
        return (sample.stamp - self.sample.stamp) / _PERIOD

    def suspected(self, evidence: float) -> float:
        """The suspicion after more evidence."""
        return min(max(self.suspicion + evidence, 0.0), _MOST_SUSPICION)

    def condemned(self, suspicion: float) -> bool:
        """Whether that suspicion is enough to leave the sensor out, or to keep it out."""
        return suspicion >= (FAULTY if self.used else _TAKEN_BACK)

    def refreshed(self) -> 'SensorRecord':
        """For a new pose: what was held against the sensor was the old pose's fault."""
        return self._replace(credit=MOST_CREDIT, suspicion=0.0, used=True)


def peers(sensors: dict[str, SensorRecord], frame: str, now: float) -> list[SensorRecord]:
    """The other sensors that have a vote."""
    return [other for name, other in sensors.items() if name != frame and other.sample.stamp >= now - _RECENT]


def outvoted(record: SensorRecord, others: list[SensorRecord]) -> bool:
    """Whether enough others agree with the pose for the fault to be this sensor's, and not the pose's."""
    support = sum(other.votes for other in others if other.used and other.suspicion < FAULTY / 2)
    against = sum(other.votes for other in others) - support
    return support >= record.votes + 1.5 * against
