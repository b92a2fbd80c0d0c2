"""What was seen before the pose was trusted, followed back from where it then proved to be."""

from collections import deque
from dataclasses import replace
from math import dist

from kalman_localization.localizer.localizer import Localizer
from kalman_localization.localizer.outputs import Estimate
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.readings import Odometry, Reading, Scan
from kalman_localization.parameters import Parameters
from kalman_localization.remapping.evidence import Evidence

_MOST_READINGS = 5000
"""A minute or two of a usual robot's, and a bound on memory."""
_WORTHWHILE = 2.0
"""A stretch that is shorter than this (m) shows little that the trusted one will not."""


class Hindsight:
    """Odometry and ranges hold as well with time reversed, so a second localizer drives it backwards.

    It must earn its trust like any other, and only then do its views count.
    """

    def __init__(self, parameters: Parameters, walls: WallIndex, evidence: Evidence) -> None:
        self._parameters, self._walls, self._evidence = replace(parameters, recover=False), walls, evidence
        self._readings: deque[Reading] = deque(maxlen=_MOST_READINGS)

    def add(self, reading: Reading) -> None:
        self._readings.append(reading)

    def forget(self) -> None:
        self._readings.clear()

    def look_back(self, trusted: Estimate, forward: Localizer) -> None:
        """From a trusted estimate, over the readings since the last one."""
        readings = [reading for reading in self._readings if reading.stamp <= trusted.stamp]
        self.forget()
        places = (reading.pose[:2] for reading in readings if isinstance(reading, Odometry))
        if not any(dist(place, trusted.odometry_pose[:2]) > _WORTHWHILE for place in places):
            return
        backward = Localizer(self._parameters, self._walls)
        backward.set_pose(trusted.pose, trusted.covariance, calibration=forward.calibration)
        mirrored = (self._mirrored(reading, trusted.stamp, forward) for reading in readings)
        self._evidence.finish()
        for reading in sorted(mirrored, key=lambda reading: reading.stamp):
            for correction in backward.add(reading):
                self._evidence.add_correction(correction)
            self._evidence.add(reading.stamp, backward.estimate, backward.health)
        self._evidence.finish()

    def _mirrored(self, reading: Reading, now: float, forward: Localizer) -> Reading:
        """As far after `now` as it was before."""
        if isinstance(reading, Odometry):
            ahead, left, turn = reading.twist
            return reading._replace(stamp=2 * now - reading.stamp, twist=(-ahead, -left, -turn))
        stamp = 2 * (now - self._parameters.sensor(reading.frame).time_offset) - reading.stamp
        if isinstance(reading, Scan) and (delays := forward.retimed(reading).delays) is not None:
            return reading._replace(stamp=stamp, delays=-delays)
        return reading._replace(stamp=stamp)
