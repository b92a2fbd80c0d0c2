"""A scan matched to the map from one prior, and how likely it is there."""

from math import log, sqrt, tau
from typing import NamedTuple

import numpy as np

from kalman_localization.filters.consistency import chi_square_threshold
from kalman_localization.localizer.tracking.estimators import Estimator, pose_of
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.range_fit import GATE, OUTLIER_SPAN, RangeNoise, bell
from kalman_localization.models.scan_match import INDEPENDENT_BEAMS, Beams, ScanMatch, match_scan

# Fewer beams than this could all be on one passer-by.
FEW_BEAMS = 15
# A scan fits poorly if the share of its beams that are on walls is this much lower than usual.
POOR_FIT = 0.08
# A beam this near a wall is taken for a hit, however sharp the lidar (m).
_MIN_GATE = 0.1
# A correction of this squared Mahalanobis distance is not noise.
SURPRISING = chi_square_threshold(3, 0.997)


class ScanFit(NamedTuple):
    prior: Estimator
    match: ScanMatch
    accepted: np.ndarray
    """For each beam, whether it is taken for a hit on a wall."""
    share: float
    """The share of the beams that are."""
    log_likelihood: float
    is_poor: bool
    """Whether the scan fits worse than this lidar's usually do."""


def gate(sigma: float) -> float:
    """How far from a wall a beam may end and still be taken for a hit (m)."""
    return max(GATE * sigma, _MIN_GATE)


def fit_scan(
    walls: WallIndex,
    beams: Beams,
    prior: Estimator,
    noise: RangeNoise,
    exponent: float = 1.0,
    is_near: bool = False,
) -> ScanFit:
    """Match a scan, and score it by its marginal likelihood under a mixture of hits and outliers."""
    sigma, count = noise.sigma, len(beams.ends)
    match = match_scan(
        walls, beams, pose_of(prior), prior.covariance[:3, :3], sigma, is_near, exponent, noise.offset
    )
    squares = match.residuals * match.residuals
    accepted = squares < gate(sigma) ** 2
    share = np.count_nonzero(accepted) / count
    is_poor = match.squared_correction > SURPRISING or share < 1 - noise.p_short - POOR_FIT

    peak = 1 / (sigma * sqrt(tau))
    densities = bell(squares / sigma**2) + 1 / (OUTLIER_SPAN * peak)
    per_beam = float(np.log(densities).sum()) / count + log(peak)
    penalty = (match.squared_correction + match.information_gain) / 2
    return ScanFit(
        prior, match, accepted, share, min(count, INDEPENDENT_BEAMS) * per_beam - penalty, bool(is_poor)
    )


def gathers_on_walls(fit: ScanFit, sigma: float) -> bool:
    """Whether clearly more beams end within two sigmas of a wall than in the wider band beside that.

    If they are only strewn about the walls, the match is chance.
    """
    sigmas = np.abs(fit.match.residuals) / sigma
    on_walls = np.count_nonzero(sigmas < 2)
    return bool(2 * on_walls > np.count_nonzero(sigmas < 2 * GATE) + POOR_FIT * len(sigmas))
