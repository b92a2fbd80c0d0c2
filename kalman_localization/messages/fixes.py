"""A geometry_msgs/PoseWithCovarianceStamped on the map becomes a fix, or is dropped with the reason."""

from math import pi

import numpy as np

from kalman_localization.messages.fields import (
    MAX_COORDINATE,
    Message,
    describe_pose,
    frame_name,
    planar_pose,
)
from kalman_localization.messages.log import MessageLog
from kalman_localization.models.readings import PoseFix

# No fix is taken to be better than these standard deviations of x, y and yaw (m, m, rad).
LEAST_SIGMAS = np.array([0.02, 0.02, 0.01])
# A variance that was left at zero is taken to mean this standard deviation (m or rad).
ASSUMED_SIGMA = 0.1
# A larger variance of the position says that the source does not know it (m²).
MAX_POSITION_VARIANCE = 1e4
# A larger variance of the yaw says that no heading was measured (rad²).
MAX_YAW_VARIANCE = 1.0

# Rounding may take an eigenvalue of a correlation matrix this far below zero.
_ROUNDING = 1e-3
_X_Y_YAW = np.ix_((0, 1, 5), (0, 1, 5))


def planar_block(covariance: Message) -> np.ndarray:
    """Return a copy of the rows and columns of x, y and yaw from a message's 36 numbers."""
    return np.asarray(covariance, dtype=float).reshape(6, 6)[_X_Y_YAW]


def read_fix(message: Message, stamp: float, source: str, map_frame: str, log: MessageLog) -> PoseFix | None:
    frame, given = frame_name(message.header.frame_id), message.pose.pose
    if frame and frame != map_frame:
        log.drop(
            'fix in the wrong frame',
            f"A fix from {source} is in the frame {frame!r}: give the base's pose in {map_frame!r}",
        )
        return None
    covariance, q = planar_block(message.pose.covariance), given.orientation
    # An orientation that was never set is all zeros in ROS 1, and the identity with no variance in ROS 2.
    is_unset = q.x == q.y == q.z == 0.0 and (q.w == 0.0 or (q.w == 1.0 and covariance[2, 2] == 0.0))
    has_heading = bool(not is_unset and 0.0 <= covariance[2, 2] <= MAX_YAW_VARIANCE)
    pose = planar_pose(given) if has_heading else (given.position.x, given.position.y, 0.0)
    if pose is None or not (abs(pose[0]) <= MAX_COORDINATE and abs(pose[1]) <= MAX_COORDINATE):
        log.drop('bad fix', f'A fix from {source} with {describe_pose(given)} is not a pose')
        return None

    if not has_heading:
        covariance[2, :] = covariance[:, 2] = 0.0
        covariance[2, 2] = pi * pi
    unset = (covariance.diagonal() == 0.0).nonzero()[0]
    covariance[unset, unset] = ASSUMED_SIGMA**2
    if not _is_covariance(covariance):
        (xx, xy, _), (_, yy, _), _ = covariance.tolist()
        log.drop(
            'bad fix covariance',
            f'A fix from {source} has a covariance that is NaN, huge or not positive (xx {xx:g}, xy {xy:g}, '
            f'yy {yy:g}): check its publisher',
        )
        return None
    if len(unset):
        log.note(
            f'Fixes from {source} leave a variance at zero, so they are taken to be good to '
            f'{ASSUMED_SIGMA:g} m and {ASSUMED_SIGMA:g} rad. Fill in their covariance'
        )
    return PoseFix(stamp, source, pose, _floored(covariance), has_heading)


def _is_covariance(matrix: np.ndarray) -> bool:
    if not (np.all(np.abs(matrix) <= MAX_POSITION_VARIANCE) and np.all(matrix.diagonal() > 0.0)):
        return False
    sigmas = np.maximum(np.sqrt(matrix.diagonal()), LEAST_SIGMAS)
    return bool(np.linalg.eigvalsh((matrix + matrix.T) / 2 / np.outer(sigmas, sigmas))[0] >= -_ROUNDING)


def _floored(covariance: np.ndarray) -> np.ndarray:
    """Return the nearest covariance that is no tighter than `LEAST_SIGMAS` in any direction."""
    scales = np.outer(LEAST_SIGMAS, LEAST_SIGMAS)
    values, axes = np.linalg.eigh((covariance + covariance.T) / 2 / scales)
    return (axes * np.maximum(values, 1.0)) @ axes.T * scales
