"""What was seen before the pose was trusted, followed back from where it then proved to be."""

from collections import deque
from dataclasses import replace

from kalman_localization.localizer.localizer import Localizer
from kalman_localization.localizer.outputs import Estimate
from kalman_localization.map_update.evidence import Evidence
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.readings import Odometry, Reading, Scan
from kalman_localization.parameters import Parameters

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
        self._since = 0.0
        """The travel at the last trusted estimate."""
        self._was_trusted = False

    def add(self, reading: Reading) -> None:
        self._readings.append(reading)

    def forget(self) -> None:
        """The stamps have gone back."""
        self._readings.clear()
        self._since, self._was_trusted = 0.0, False

    def look_back(self, trusted: Estimate, forward: Localizer) -> None:
        """From a trusted estimate, over the readings since the last one."""
        readings = [reading for reading in self._readings if reading.stamp <= trusted.stamp]
        self._readings.clear()
        stretch, self._since = forward.travelled - self._since, forward.travelled
        began_with_loss, self._was_trusted = self._was_trusted, True
        if stretch < _WORTHWHILE:
            return
        backward = Localizer(self._parameters, self._walls)
        backward.set_pose(trusted.pose, trusted.covariance, calibration=forward.calibration)
        mirrored = (self._mirrored(reading, trusted.stamp, forward) for reading in readings)
        self._evidence.finish()
        for reading in sorted(mirrored, key=lambda reading: reading.stamp):
            for correction in backward.add(reading):
                self._evidence.add_correction(correction)
            self._evidence.add(reading.stamp, backward.estimate, backward.health)
        # Driven backwards, the stretch ends in whatever had lost the robot.
        self._evidence.finish(is_loss=began_with_loss)

    def _mirrored(self, reading: Reading, now: float, forward: Localizer) -> Reading:
        """As far after `now` as it was before."""
        if isinstance(reading, Odometry):
            ahead, left, turn = reading.twist
            return reading._replace(stamp=2 * now - reading.stamp, twist=(-ahead, -left, -turn))
        stamp = 2 * (now - self._parameters.sensor(reading.frame).time_offset) - reading.stamp
        if isinstance(reading, Scan) and (delays := forward.retimed(reading).delays) is not None:
            return reading._replace(stamp=stamp, delays=-delays)
        return reading._replace(stamp=stamp)
