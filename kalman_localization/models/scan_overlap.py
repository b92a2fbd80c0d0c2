"""Two scans against each other. This checks the motion between them without the map."""

from collections.abc import Sequence
from math import tau

import numpy as np

from kalman_localization.geometry import Pose
from kalman_localization.models.range_fit import EPSILON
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
    # Single precision is ample, and twice as fast for a grid of motions.
    seen = (before.ends - before.origin).astype(np.complex64)
    bearings = np.angle(seen)
    order = bearings.argsort()
    seen, bearings = seen[order], bearings[order]
    earlier = np.arange(-1, len(seen) - 1)
    starts = seen[earlier]
    chords, covered = seen - starts + EPSILON, (bearings - bearings[earlier]) % tau < _WIDEST_GAP

    x, y, yaw = np.array(motions).T[:, :, None]
    shifts, turns = (x + 1j * y - before.origin).astype(np.complex64), np.exp(1j * yaw).astype(np.complex64)
    ends = shifts + turns * after.ends.astype(np.complex64)
    gaps = bearings.searchsorted(np.angle(ends))
    offsets, chord = ends - starts.take(gaps, mode='wrap'), chords.take(gaps, mode='wrap')
    along = np.minimum(np.maximum((offsets * (1 / chords).take(gaps, mode='wrap')).real, 0.0), 1.0)
    squares = np.square(np.abs(offsets - along * chord) / (slack * _SIGMA))
    return np.where(covered.take(gaps, mode='wrap'), 1 / (1 + squares * squares), unseen)
