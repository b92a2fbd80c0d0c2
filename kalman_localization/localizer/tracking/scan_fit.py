"""A scan matched from one hypothesis, and how likely it is there."""

from math import log, sqrt, tau
from typing import NamedTuple

import numpy as np

from kalman_localization.filters.consistency import chi_square_threshold
from kalman_localization.geometry import Pose
from kalman_localization.localizer.tracking.bank import Hypothesis
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.range_fit import CLUTTER_SPAN, GATE, RangeNoise
from kalman_localization.models.scan_match import INDEPENDENT_BEAMS, Beams, ScanMatch, match_scan

FEW_BEAMS = 15
"""Fewer beams than this could all be on one passer-by."""
POOR_FIT = 0.08
"""A scan fits poorly if this much less of it is accepted than is usual."""

NARROWEST_GATE = 0.1
"""A beam is accepted this near a wall (m), however sharp the lidar."""
SURPRISING = chi_square_threshold(3, 0.997)
"""A move of the pose by these squared sigmas is not noise."""
USUAL_SURPRISE = chi_square_threshold(3, 0.75)
"""Most moves are smaller than this."""


class ScanFit(NamedTuple):
    prior: Hypothesis
    match: ScanMatch
    accepted: np.ndarray
    share: float
    """Of the beams, those accepted."""
    log_likelihood: float
    is_disputed: bool
    """The scan fits worse than this lidar's usually do."""

    @property
    def is_surprising(self) -> bool:
        return self.match.surprise > SURPRISING


def gate(sigma: float) -> float:
    """How far from a wall a beam may end and still be taken for it (m)."""
    return max(GATE * sigma, NARROWEST_GATE)


def fit_scan(
    walls: WallIndex,
    beams: Beams,
    prior: Hypothesis,
    noise: RangeNoise,
    start: Pose | None = None,
    power: float = 1.0,
) -> ScanFit:
    """Match a scan, and score the match as a mixture of walls and clutter."""
    sigma, count = noise.sigma, len(beams.ends)
    covariance = prior.state.covariance[:3, :3]
    match = match_scan(walls, beams, prior.pose, covariance, sigma, start, power, noise.depth)
    squares = match.misses * match.misses
    accepted = squares < gate(sigma) ** 2
    share = np.count_nonzero(accepted) / count
    disputed = match.surprise > SURPRISING or share < 1 - noise.blocked - POOR_FIT

    peak = 1 / (sigma * sqrt(tau))
    densities = np.exp(np.maximum(squares * (-0.5 / sigma**2), -50.0)) + 1 / (CLUTTER_SPAN * peak)
    per_beam = float(np.log(densities).sum()) / count + log(peak)
    likelihood = min(count, INDEPENDENT_BEAMS) * per_beam - (match.surprise + match.narrowing) / 2
    return ScanFit(prior, match, accepted, share, likelihood, bool(disputed))
