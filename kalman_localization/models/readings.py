"""Checked sensor readings. Every number is finite unless its field says otherwise; stamps are in seconds."""

from typing import NamedTuple

import numpy as np

from kalman_localization.geometry import Pose

THIN_CONE = 0.15
"""Optical sensors have cones up to this (rad)."""


class Odometry(NamedTuple):
    """What an odometry message says. Fields that its driver does not fill in are zero."""

    stamp: float
    pose: Pose
    """Of the base, in the odom frame."""
    twist: tuple[float, float, float]
    """Forward and leftward speed and turn rate, in the base frame."""


class Range(NamedTuple):
    """The distance to the nearest thing within a sensor's cone."""

    stamp: float
    frame: str
    mount: Pose
    """Of the sensor, in the base frame."""
    distance: float
    """As in REP 117: +inf if nothing is within `max_range`, and -inf if something is within `min_range`."""
    field_of_view: float
    max_range: float
    """May be infinite. Zero for a reading that says only that its sensor is alive."""
    signed: bool = False
    """The sensor allows negative distances: those to a named wall are then a x + b y + c."""
    min_range: float = 0.0

    @property
    def duration(self) -> float:
        return 0.0

    @property
    def is_wide(self) -> bool:
        """Whether the cone is a sonar's."""
        return self.field_of_view > THIN_CONE


class Scan(NamedTuple):
    """The beams of one lidar sweep that hit something. There may be none."""

    stamp: float
    frame: str
    mount: Pose
    angles: np.ndarray
    """Counter-clockwise from the mount's yaw as seen from above, however the lidar is turned over."""
    ranges: np.ndarray
    """In the plane of the floor."""
    delays: np.ndarray | None
    """Seconds from `stamp` to each beam; None if all were taken at once."""
    max_range: float

    @property
    def duration(self) -> float:
        """From the stamp to the last beam (s)."""
        return 0.0 if self.delays is None else float(self.delays.max(initial=0.0))


class PoseFix(NamedTuple):
    """An absolute measurement of the base's pose on the map, as from a tag, a dock or UWB."""

    stamp: float
    frame: str
    """The name of the source, which is its topic."""
    pose: Pose
    covariance: np.ndarray
    """3 x 3, of x, y and yaw. It is positive definite, with or without a heading."""
    has_heading: bool
    """If false, only x and y were measured."""

    @property
    def dof(self) -> int:
        return 3 if self.has_heading else 2


Reading = Odometry | Range | Scan
