"""What tracking knows of each sensor: how it errs, what it last read, and whether it is still believed."""

from math import sqrt
from statistics import median_low
from typing import NamedTuple

from kalman_localization.localizer.ordering.odometry_track import Sample
from kalman_localization.models.range_fit import RangeNoise
from kalman_localization.models.readings import Range, Scan
from kalman_localization.models.scan_match import BLURRED, Beams
from kalman_localization.parameters import Sensor

NEW_GROUND = 0.2
"""Over this much path (m + rad) a beam meets the same flaw of the map, so its readings count as one."""
LEAST_MOTION = 0.01
"""Within this path a reading repeats the last, and corrects only a pose that it still narrows or moves."""

SHARED = 3.0
"""The variance that all readings of one wall have in common, relative to that which neighbours show."""

_FIRST_SIGMA, _FIRST_CLUTTER, _DEFLECTED = 0.04, 0.05, 0.6
"""Until more is learnt: a cheap sensor on a fair map (m, share); and slanted walls that a sonar misses."""
_SIGMA_LIMITS = (0.005, 0.25)
"""From a survey of an empty room to a blurred map (m)."""
_CLUTTER_LIMITS = (0.04, 0.5)
"""Someone may always walk past; and a sensor that is mostly clutter is faulty."""
_COARSE = 2.0
"""A scan's first sigma, and half its largest, in multiples of a grid's roughness."""
_MARGIN = 1.3
"""A learnt sigma is an average, and the next room may be this much rougher."""
_PRIOR_READINGS, _MEMORY = 15, 200
"""Learnt values start with the weight of this many readings, and then average over this many."""

_FAULTY, _MOST_FAULT = 14.0, 16.8
"""The log-odds against a fault: a sensor is left out when the evidence passes them, until it is halved. The
evidence stops at the second, so that a sensor which is mended is soon taken back."""
_SCAN_VOTES = 3
"""A scan fixes x, y and yaw; a range, one of them."""
_RECENT = 2.0
"""Only sensors heard within this many seconds have a vote."""


class SensorNoise(NamedTuple):
    """Running averages over a sensor's readings. See `RangeNoise` for the three shares of clutter."""

    variance: float = _FIRST_SIGMA**2
    shared_variance: float = _FIRST_SIGMA**2 / 2
    """The part that neighbouring readings have in common, which is the map's."""
    blocked: float = _FIRST_CLUTTER
    missed: float = _FIRST_CLUTTER
    glanced: float = 2 * _FIRST_CLUTTER
    readings: float = 0
    largest_sigma: float = _SIGMA_LIMITS[1]
    depth: float = 0.0

    @classmethod
    def of(cls, reading: Range | Scan, roughness: float) -> 'SensorNoise':
        """Before any reading. Coarse maps are rough."""
        if isinstance(reading, Scan):
            largest = min(max(BLURRED, 2 * _COARSE * roughness), _SIGMA_LIMITS[1])
            return cls(variance=max(cls().variance, (_COARSE * roughness) ** 2), largest_sigma=largest)
        return cls(glanced=_DEFLECTED) if reading.is_wide else cls()

    @property
    def rate(self) -> float:
        """How far one more reading moves an average."""
        return 1 / min(self.readings + _PRIOR_READINGS, _MEMORY)

    def given(self, settings: Sensor) -> RangeNoise:
        """What the parameters say, and otherwise what has been learnt."""
        sigma = settings.sigma or min(
            max(_MARGIN * sqrt(self.variance), _SIGMA_LIMITS[0]), self.largest_sigma
        )
        if half := (settings.clutter or 0.0) / 2:
            return RangeNoise(sigma, half, half, half, not settings.sigma, self.depth)
        least, most = _CLUTTER_LIMITS
        return RangeNoise(
            sigma,
            min(self.blocked + least, most),
            min(self.missed + least, most),
            min(self.glanced + least, 1 - least),
            not settings.sigma,
            self.depth,
        )


class SensorState(NamedTuple):
    is_lidar: bool
    noise: SensorNoise
    heard: Sample
    applied: Sample
    changed: Sample
    """The odometry at its latest reading, at its latest correction, and when its value last changed."""
    watched: int
    """For how many more readings none may be skipped."""
    value: float = -1.0
    """The latest range, or the sum of the latest scan's."""
    beams: Beams | None = None
    clutter: Beams | None = None
    """The latest scan, and the part of it that is not on the map."""
    fault: float = 0.0
    """The running log-likelihood ratio that the sensor is at fault, never under zero: a CUSUM test."""
    disputed: bool = False
    """The latest scan fitted worse than usual."""
    frozen: bool = False
    used: bool = True

    @classmethod
    def first(cls, reading: Range | Scan, sample: Sample, roughness: float, watched: int) -> 'SensorState':
        noise = SensorNoise.of(reading, roughness)
        return cls(isinstance(reading, Scan), noise, sample, sample, sample, watched)

    @property
    def votes(self) -> int:
        return _SCAN_VOTES if self.is_lidar else 1

    @property
    def suspect(self) -> bool:
        return self.fault > _FAULTY / 2

    def judged(self, evidence: float, frozen: bool, others: list['SensorState']) -> tuple[float, bool]:
        """`fault` and `used` after more evidence. It is left out only if frozen or outvoted."""
        fault = min(max(self.fault + evidence, 0.0), _MOST_FAULT)
        used = fault < (_FAULTY if self.used else _FAULTY / 2)
        return fault, used or not (frozen or self.outvoted(others))

    def outvoted(self, others: list['SensorState']) -> bool:
        """Whether enough others agree with the pose for a misfit to be this sensor's, and not the pose's."""
        return sum(-other.votes if other.suspect else other.votes for other in others) >= self.votes


def peers(sensors: dict[str, SensorState], frame: str, now: float) -> list[SensorState]:
    """The other sensors that have a vote."""
    return [other for name, other in sensors.items() if name != frame and other.heard.stamp >= now - _RECENT]


def is_seconded(others: list[SensorState]) -> bool:
    """Whether a lidar's sudden change may be the robot's. That moves every lidar, and a fault only one."""
    lidars = [other.disputed for other in others if other.is_lidar]
    return 2 * sum(lidars) > len(lidars) or not lidars


def dissent(sensors: dict[str, SensorState], now: float) -> float:
    """From 0 to 1: how near most sensors in use are to being called faulty, which they cannot all be.

    With a lidar, the views tell better whether the pose is wrong: its misfit may be the map's.
    """
    voters = [each for each in sensors.values() if each.used and each.heard.stamp >= now - _RECENT]
    if len(voters) < 2 or any(each.is_lidar for each in voters):
        return 0.0
    return median_low(each.fault for each in voters) / _FAULTY


def is_odd_one_out(sensors: dict[str, SensorState], frame: str, now: float) -> bool:
    """Left out; or a lidar that has stopped fitting while the others fit. It says nothing of the pose."""
    sensor = sensors.get(frame)
    if sensor is None or (sensor.used and not (sensor.is_lidar and sensor.fault)):
        return False
    others = peers(sensors, frame, now)
    return not sensor.used or (
        sensor.outvoted(others) and all(other.fault <= sensor.fault / 2 for other in others)
    )
