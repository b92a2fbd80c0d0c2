"""What the localizer tells the world."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from kalman_localization.geometry import Pose, compose, invert


class Estimate(NamedTuple):
    """Where the base is on the map."""

    stamp: float
    pose: Pose
    covariance: np.ndarray
    """3 x 3, of x, y and yaw."""
    odometry_pose: Pose
    """The pose in the latest odometry message."""

    @property
    def map_to_odom(self) -> Pose:
        """The odom frame on the map (REP 105)."""
        return compose(self.pose, invert(self.odometry_pose))


class Level(IntEnum):
    """The values are those of diagnostic_msgs/DiagnosticStatus."""

    OK = 0
    WARN = 1
    ERROR = 2


class Health(NamedTuple):
    """Whether the estimate can be trusted, and if not, why."""

    level: Level
    cause: str
    """Empty when OK."""
    message: str
    """The same in a sentence, with what to check."""
    snis: float
    threshold: float
    """Always positive."""

    @property
    def trusted(self) -> bool:
        """Whether the ranges have confirmed the pose, and nothing has since ruled it out."""
        return self.level is not Level.ERROR and self.cause != 'starting'


class Correction(NamedTuple):
    """How one range or scan compared with the map, from the most likely pose."""

    stamp: float
    frame: str
    nis: float
    dof: int
    log_likelihood: float
    """Of the innovation, before the correction, clutter included."""
    residual: float
    """Measured minus expected range in metres; for a scan, the mean over its accepted beams."""
    used: bool
    """False while the sensor is left out."""
    origin: complex
    """The sensor on the map, as x + iy."""
    ends: np.ndarray
    """Where each beam ended on the map, as x + iy."""
    accepted: np.ndarray
    """For each beam, whether it was taken for a wall."""


class Calibration(NamedTuple):
    """What has been learnt about the odometry."""

    distance_scale: float
    """True distance over reported distance."""
    turn_scale: float
    """True turn over reported turn."""
    veer: float
    """Radians that the robot truly turns, unreported, for each metre reported."""
    distance_noise: float
    turn_noise: float
    """The noises in use, in the units of the parameters of the same names."""


class SensorStatus(NamedTuple):
    """One sensor's recent record."""

    snis: float
    threshold: float
    accepted_share: float
    used: bool


class Rival(NamedTuple):
    """One place where the robot may be."""

    weight: float
    pose: Pose
    covariance: np.ndarray
