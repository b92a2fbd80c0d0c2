"""What tracking reports to the integrity monitor about each reading."""

from typing import NamedTuple

from kalman_localization.localizer.outputs import Correction


class Residual(NamedTuple):
    correction: Correction
    is_scan: bool
    is_new: bool
    """Whether the robot has moved on, by its odometry, since the sensor's last reading that was new."""
    change: float
    """How much longer a range has become while the odometry has stood still (m)."""
    is_frozen: bool
    """Whether the reading fails to follow the robot's motion: it repeats exactly, or the lidar is covered."""
    hit_share: float
    """The share of the reading that is taken for walls."""
    is_silence: bool = False
    """Whether it is a range without an echo."""
    is_fix: bool = False
