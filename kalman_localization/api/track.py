"""The outputs of a whole run as arrays."""

from array import array
from dataclasses import dataclass

import numpy as np

from kalman_localization.replay.run import Row
from kalman_localization.replay.tables import NO_POSE_VARIANCE

_NO_POSE = (0.0, 0.0, 0.0, *(NO_POSE_VARIANCE * np.eye(3)).ravel().tolist())


@dataclass(frozen=True, eq=False)
class Track:
    """The rows of ``replay``'s estimates.csv, as arrays of length N that belong to the caller.

    Until the search has a first guess, the pose is zero, its variances are 1e12 and the level is ERROR.

    Attributes:
        stamps: Seconds. They increase, except where the bag's own stamps go back.
        poses: N x 3, of x, y (m) and yaw (rad).
        covariances: N x 3 x 3, of the same.
        levels: 0 for OK, 1 for WARN and 2 for ERROR.
        causes: Strings, which are empty at OK.
        snis: The statistic of the consistency test.
        thresholds: What it is compared with.
    """

    stamps: np.ndarray
    poses: np.ndarray
    covariances: np.ndarray
    levels: np.ndarray
    causes: np.ndarray
    snis: np.ndarray
    thresholds: np.ndarray


class TrackBuilder:
    """Gathers rows as packed numbers, which take a tenth of the memory of the rows themselves."""

    def __init__(self) -> None:
        self._numbers = array('d')
        self._causes: list[str] = []

    def add(self, row: Row) -> None:
        estimate, health = row.estimate, row.health
        self._numbers.extend((row.stamp, health.level, health.snis, health.threshold))
        self._numbers.extend(
            (*estimate.pose, *estimate.covariance.ravel().tolist()) if estimate else _NO_POSE
        )
        self._causes.append(health.cause)

    def track(self) -> Track:
        table = np.array(self._numbers).reshape(-1, 4 + len(_NO_POSE))
        stamps, levels, snis, thresholds = table[:, :4].T.copy()
        poses, covariances = table[:, 4:7].copy(), table[:, 7:].copy().reshape(-1, 3, 3)
        return Track(
            stamps, poses, covariances, levels.astype(int), np.array(self._causes, str), snis, thresholds
        )
