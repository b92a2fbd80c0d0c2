"""Two scans against each other. This checks the motion between them without the map."""

from collections.abc import Sequence

import numpy as np

from kalman_localization.geometry import Pose
from kalman_localization.models.scan_match import Beams

COARSE = 3.0
"""The `slack` for a motion that is only roughly known."""

_SIGMA = 0.04
"""How far apart two scans of one surface lie (m)."""
_WIDEST_GAP = 0.1
"""Between beams further apart than this (rad), a scan saw nothing."""


def overlap(
    before: Beams, after: Beams, motions: Sequence[Pose] | np.ndarray, unseen: float = 0.5, slack: float = 1.0
) -> np.ndarray:
    """For each motion and each beam `after` it, from 1 if it ends on what was seen `before` to 0 if not.

    A beam that ends where the first scan did not look counts as `unseen`.
    """
    seen = before.ends - before.origin
    bearings = np.angle(seen)
    order = bearings.argsort()
    seen, bearings = seen[order], bearings[order]
    x, y, yaw = np.array(motions).T[:, :, None]
    ends = x + 1j * y + np.exp(1j * yaw) * after.ends - before.origin
    left = bearings.searchsorted(np.angle(ends)) % len(seen)
    start, chord = seen[left - 1], seen[left] - seen[left - 1] + 1e-9
    offsets = ends - start
    along = np.minimum(np.maximum((offsets / chord).real, 0.0), 1.0)
    squares = np.square(np.abs(offsets - along * chord) / (slack * _SIGMA))
    covered = (bearings[left] - bearings[left - 1]) % (2 * np.pi) < _WIDEST_GAP
    return np.where(covered, 1 / (1 + squares * squares), unseen)
