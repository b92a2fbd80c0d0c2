"""Whether an estimate has moved to another place, and not been driven there."""

from math import dist

from kalman_localization.localizer.outputs import Estimate

# The estimate has jumped if it moved this much further than twice what the odometry says (m).
_JUMP = 1.0


def has_jumped(before: Estimate, after: Estimate) -> bool:
    driven = dist(before.odometry_pose[:2], after.odometry_pose[:2])
    return dist(before.pose[:2], after.pose[:2]) >= _JUMP + 2.0 * driven
