"""Which readings are worth a correction. Most scans only repeat the last, and a glance shows that."""

import numpy as np

from kalman_localization.geometry import compose
from kalman_localization.localizer.ordering.odometry_track import Sample
from kalman_localization.localizer.tracking.belief import Belief, Residual
from kalman_localization.localizer.tracking.scan_fit import POOR_FIT, USUAL_SURPRISE, gate
from kalman_localization.localizer.tracking.sensors import NEW_GROUND
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.motion import move_pose
from kalman_localization.models.readings import Range, Scan
from kalman_localization.parameters import Parameters

_SOONEST, _LATEST = 0.09, 0.9
"""Each sensor corrects the pose at most, and at least, once in this many seconds."""
_STRIDE, _RANGE_STRIDE = 0.29, NEW_GROUND / 3
"""A scan is matched after this path (m + rad), less its share of clutter. A range says less than a scan."""
_GLANCE = 32
"""The beams that are looked up to tell whether a scan still fits."""


def is_due(
    belief: Belief, sample: Sample, reading: Range | Scan, walls: WallIndex, parameters: Parameters
) -> bool:
    sensor = belief.sensors.get(reading.frame)
    if sensor is None or not belief.bank or parameters.sensor(reading.frame).wall:
        return True
    waited = abs(sample.stamp - sensor.heard.stamp)
    if waited < _SOONEST:
        return False
    if isinstance(reading, Range):
        return waited > _LATEST / 2 or sample.path > sensor.heard.path + _RANGE_STRIDE
    if sensor.watched or sensor.fault or sample.blind != sensor.heard.blind:
        return True
    noise = sensor.noise.given(parameters.sensor(reading.frame))
    if waited > _LATEST or sample.path > sensor.heard.path + _STRIDE * (1 - noise.blocked):
        return True
    return _share_on_walls(belief, sample, reading, walls, noise.sigma) < 1 - noise.blocked - 2 * POOR_FIT


def watched_after(watched: int, residual: Residual, window: int) -> int:
    """For how many more scans none is skipped. One large NIS is no breach, but a run of them must soon leave
    the SNIS window again, so each doubles the watch.
    """
    if residual.correction.nis > residual.correction.dof:
        return min(2 * watched + 1, window)
    return max(watched - 1, int(residual.surprise > USUAL_SURPRISE))


def _share_on_walls(belief: Belief, sample: Sample, scan: Scan, walls: WallIndex, sigma: float) -> float:
    pose, _ = move_pose(belief.bank[0].state.mean.tolist(), belief.sample.step_to(sample))
    x, y, yaw = compose(pose, scan.mount)
    some = slice(None, None, len(scan.ranges) // _GLANCE + 1)
    ends = complex(x, y) + scan.ranges[some] * np.exp(1j * (scan.angles[some] + yaw))
    return np.count_nonzero(walls.is_near(ends, gate(sigma))) / len(ends)
