"""What has been learnt about how one sensor errs, by online expectation-maximisation."""

from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from kalman_localization.localizer.tracking.scan_fit import FEW_BEAMS, SURPRISING, ScanFit
from kalman_localization.models.range_fit import RangeFit, RangeNoise
from kalman_localization.models.scan_match import BLURRED_SIGMA
from kalman_localization.parameters import Sensor

# Until more is learnt, the sigma is that of a cheap sensor on a fair map (m).
_INITIAL_SIGMA = 0.04
_INITIAL_OUTLIERS = 0.05
# Until more is learnt, a sonar misses this share of slanted walls.
SONAR_SPECULAR = 0.6
# The least sigma is that of a survey of an empty room (m).
_MIN_SIGMA = 0.005
# The largest is that of a blurred map (m).
_MAX_SIGMA = 0.25
# This is added to each learnt outlier share, since someone may always walk past.
_MIN_OUTLIERS = 0.04
# A learnt sigma is an average, and the next room may be this many times as rough.
_SIGMA_MARGIN = 1.3
# The initial values have the weight of this many readings.
_PRIOR_READINGS = 15
# Learnt values average over this many readings.
_MEMORY = 200
# The variance that all readings of one wall have in common, over that which neighbouring ones show. Fitted.
_SHARED_VARIANCE_RATIO = 3.0
# A variance over its median square. It is 2.2 for a Gaussian; the rest is for the tails that the gate cuts.
_MEDIAN_TO_VARIANCE = 2.6
# A lidar's clutter is learnt this many times as fast when it rises, so that a crowd is learnt as it comes.
_CLUTTER_RISE = 6.0
# A scan is many beams, so the first ones count as this many readings each.
_FIRST_SCAN_WEIGHT = 4


@dataclass(slots=True)
class NoiseEstimate:
    """Running averages over one sensor's readings. `RangeNoise` defines the outlier shares."""

    variance: float = _INITIAL_SIGMA**2
    shared_variance: float = _INITIAL_SIGMA**2 / 2
    """The part of the error that averaging cannot remove, which is the map's."""
    p_short: float = _INITIAL_OUTLIERS
    p_max: float = _INITIAL_OUTLIERS
    p_specular: float = 2 * _INITIAL_OUTLIERS
    offset: float = 0.0
    max_sigma: float = _MAX_SIGMA
    readings: float = 0.0

    @classmethod
    def for_lidar(cls, roughness: float) -> 'NoiseEstimate':
        """A lidar's sigma starts at the size of a grid's cell, and may grow to twice that."""
        cell = 2 * roughness
        return cls(
            max(_INITIAL_SIGMA, cell) ** 2,
            max_sigma=min(max(BLURRED_SIGMA, 2 * cell), _MAX_SIGMA),
        )

    @property
    def outlier_shares(self) -> tuple[float, float, float]:
        return self.p_short, self.p_max, self.p_specular

    def model(self, settings: Sensor) -> RangeNoise:
        """What the parameters say, and otherwise what has been learnt."""
        sigma = settings.sigma or min(max(_SIGMA_MARGIN * sqrt(self.variance), _MIN_SIGMA), self.max_sigma)
        if half := (settings.clutter or 0.0) / 2:
            return RangeNoise(sigma, half, half, half, self.offset)
        p_short, p_max = min(self.p_short + _MIN_OUTLIERS, 0.5), min(self.p_max + _MIN_OUTLIERS, 0.5)
        return RangeNoise(
            sigma, p_short, p_max, min(self.p_specular + _MIN_OUTLIERS, 1 - _MIN_OUTLIERS), self.offset
        )

    def learn_range(self, fit: RangeFit, distance: float, weight: float) -> None:
        """Average in one reading, which counts as that share of an independent one."""
        if abs(distance) == inf and fit.innovation <= 0:
            return  # A silence teaches something only where an echo was due.
        rate, p_hit = weight / min(self.readings + _PRIOR_READINGS, _MEMORY), fit.p_hit
        own_share = fit.noise_variance / (fit.noise_variance + fit.pose_variance)
        squared_error = (fit.innovation * own_share) ** 2 + self.variance * (1 - own_share)
        self.variance += rate * p_hit * (1 - fit.slant) * (squared_error - self.variance)
        self.shared_variance = _SHARED_VARIANCE_RATIO * self.variance
        p_long = (1 - p_hit) * (fit.innovation > 0)
        self.p_short += rate * (1 - p_hit - p_long - self.p_short)
        self.p_max += rate * (1 - fit.slant) * (p_long - self.p_max)
        self.p_specular += rate * fit.slant * (p_long - self.p_specular)
        self.readings += weight

    def learn_scan(self, fit: ScanFit, roughness: float) -> None:
        """The noise is that of the beams that end past their wall, since any other may be on furniture.

        The lidar's own noise is white from beam to beam, and the map's error is not.
        """
        hits, excess = fit.match.residuals[fit.accepted], 1 - fit.share - self.p_short
        rate = 1 / min(self.readings + _PRIOR_READINGS, _MEMORY)
        self.p_short += rate * (_CLUTTER_RISE if excess > 0 else 1.0) * excess
        if len(hits) > 2 and fit.match.squared_correction <= SURPRISING:
            correlation = max(float(hits[2:].dot(hits[:-2])), 0.0) / (float(hits.dot(hits)) + _MIN_SIGMA**2)
            past = np.sort(hits[hits >= min(hits.max(), 0.0)])
            variance = _MEDIAN_TO_VARIANCE * past.item(len(past) // 2) ** 2
            rate = max(_FIRST_SCAN_WEIGHT / (self.readings + _PRIOR_READINGS), rate)
            rate *= fit.share**2 * min(len(hits) / FEW_BEAMS, 1.0)
            self.variance += rate * (variance - self.variance)
            self.shared_variance += rate * (
                _SHARED_VARIANCE_RATIO * correlation * variance - self.shared_variance
            )
            self.offset = min(max(self.offset + rate * float(hits.sum()) / len(hits), -roughness), 0.0)
        self.readings += 1
