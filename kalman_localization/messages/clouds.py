"""A point cloud as a planar scan: the nearest surface at each bearing, within a band of heights."""

from math import atan2, pi, tau
from typing import NamedTuple

import numpy as np

from kalman_localization import rotations
from kalman_localization.geometry import Pose
from kalman_localization.messages.mounts import Mount

# A whole turn is divided into so many bearings, each of which gives at most one beam.
BEARINGS = 360
# Of the points in the band, at most so many are used. That leaves about ten for each bearing of a 3D lidar.
MOST_POINTS = 4000
# No sweep of a lidar takes longer than this (s).
MAX_SWEEP_SECONDS = 2.0

# Over a shorter sweep than this the robot does not move enough to matter (s).
_SHORTEST_SWEEP = 1e-3
# An axis that climbs by less than this is level, and need not be read to find the heights (m for each m).
_NO_TILT = 1e-6
# Points belong to the nearest surface if they are at most this far behind its nearest point (m)...
_SURFACE_DEPTH = 0.1
# ...plus this share of their range.
_SURFACE_SHARE = 0.02
# Multiples of the golden ratio spread evenly with no period, so thinning by them favours no ring or column.
_SAMPLES = np.sort(np.arange(MOST_POINTS) * (5**0.5 - 1) / 2 % 1.0)
# An optical frame has z forward, x to the right and y down (REP 103). This turns it to x forward and z up.
_OPTICAL_AXES = np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])


class CloudMount(NamedTuple):
    """Where a cloud's sensor is on the robot."""

    pose: Pose
    """Its position in the base frame, and the direction in which it looks."""
    height: float
    levelling: np.ndarray
    """The rotation from the cloud's frame to a level one whose x axis has that direction."""

    @classmethod
    def of(cls, frame: str, mount: Mount, on_tf: Mount | None) -> 'CloudMount':
        """A `mount` that was set by hand is planar, so the height and the tilt still come from TF."""
        axes = _OPTICAL_AXES if 'optical' in frame else np.eye(3)
        if on_tf is None:
            return cls(mount.pose, 0.0, axes)
        ahead, left, _ = on_tf.rotation @ axes[0]
        yaw = atan2(left, ahead)
        pose = (*mount.pose[:2], yaw) if mount is on_tf else mount.pose
        return cls(pose, on_tf.height, rotations.from_angles(0.0, 0.0, -yaw) @ on_tf.rotation)


class Outline(NamedTuple):
    """The beams of the planar scan, in the order of their angles."""

    angles: np.ndarray
    ranges: np.ndarray
    points: np.ndarray
    """For each beam, the index in the cloud of its nearest point."""


def heights_of(xyz: list[np.ndarray], mount: CloudMount) -> np.ndarray:
    """Return the height of each point in the base frame. That of an invalid point may be NaN."""
    with np.errstate(invalid='ignore', over='ignore'):
        weighted = zip(mount.levelling[2].tolist(), xyz, strict=True)
        terms = [weight * axis for weight, axis in weighted if abs(weight) > _NO_TILT]
        return sum(terms[1:], terms[0] + mount.height)


def outline(xyz: list[np.ndarray], chosen: np.ndarray, mount: CloudMount, low: float, high: float) -> Outline:
    """Reduce the `chosen` points, between two ranges over the floor, to one beam for each bearing.

    The nearest of many noisy points would read short, so each beam ends at the mean of the nearest surface.
    """
    if len(chosen) > MOST_POINTS:
        chosen = chosen[(_SAMPLES * len(chosen)).astype(np.intp)]
    with np.errstate(invalid='ignore', over='ignore'):
        x, y = mount.levelling[:2] @ np.array([axis[chosen] for axis in xyz], float)
        ranges = np.sqrt(x * x + y * y)
    valid = ((ranges > low) & (ranges < high)).nonzero()[0]
    if not len(valid):
        return Outline(np.empty(0), np.empty(0), valid)

    bearings = ((np.arctan2(y[valid], x[valid]) + pi) * (BEARINGS / tau) + 0.5).astype(np.intp) % BEARINGS
    order = np.argsort(bearings + ranges[valid] / high)
    valid, bearings = valid[order], bearings[order]
    x, y, ranges = x[valid], y[valid], ranges[valid]
    is_nearest = np.concatenate(([True], bearings[1:] != bearings[:-1]))
    starts, beams = is_nearest.nonzero()[0], is_nearest.cumsum() - 1
    on_surface = ranges < (ranges[starts] * (1.0 + _SURFACE_SHARE) + _SURFACE_DEPTH)[beams]
    x, y, counts = (np.add.reduceat(values * on_surface, starts) for values in (x, y, 1.0))
    angles = np.arctan2(y, x)
    # The bearing straight behind lies on both sides of the cut, so its beam may be the first or the last.
    order = np.argsort(angles)
    return Outline(angles[order], (np.hypot(x, y) / counts)[order], chosen[valid[starts]][order])


def sweep_timing(times: np.ndarray, stamp: float) -> tuple[float, np.ndarray | None]:
    """Return the stamp of the first beam and the delay of each, or the cloud's stamp and None.

    Drivers give times in seconds or nanoseconds, and count them from the cloud's stamp or from the epoch.
    """
    times = times.astype(float)
    first, last = float(times.min()), float(times.max())
    for unit in (1.0, 1e-9):
        if _SHORTEST_SWEEP < (last - first) * unit <= MAX_SWEEP_SECONDS:
            for start in (stamp + first * unit, first * unit):
                if abs(start - stamp) <= MAX_SWEEP_SECONDS:
                    return start, (times - first) * unit
    return stamp, None
