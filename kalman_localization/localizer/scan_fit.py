"""How well a matched scan agrees with the map, and the match for when odometry cannot be trusted."""

from cmath import rect
from math import log, sqrt, tau
from typing import NamedTuple

import numpy as np

from kalman_localization.geometry import Pose
from kalman_localization.localizer.bank import widened
from kalman_localization.localizer.estimators import Estimator
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.motion import Step
from kalman_localization.models.scan_match import INDEPENDENT_BEAMS, Beams, ScanMatch, match_scan

FEW_BEAMS = 15
"""Fewer beams than this could all be on one passer-by."""
_GATE, _NARROWEST_GATE = 3.0, 0.1
"""A beam is accepted within this many sigmas of a wall, or this many metres."""
_CLUTTER_DENSITY = 0.3
"""Relative to the walls' (1/m)."""
_PROBE_BELOW, _PROBES = 0.88, 12
"""If a smaller share is accepted, this many of the other beams are traced for walls that they crossed."""
_THROUGH = 0.25
_THROUGH_SHARE, _LEAST_SHARE = 0.16, 0.4
"""A scan tells against the pose with more beams through walls than this, or fewer accepted.

The less of it is accepted, the fewer beams through walls it takes.
"""
_THROUGH_COST = 3.0
"""What a beam through a wall takes off the log-likelihood, besides not fitting."""
_SLIP_SHARES = np.array([-2.0, -1.0, 0.0, 0.5, 1.0, 2.0, 3.0])
_SLIP_TURNS = np.arange(-0.6, 0.61, 0.06)


class ScanFit(NamedTuple):
    prior: Estimator
    match: ScanMatch
    accepted: np.ndarray
    share: float
    """Of the beams, those accepted."""
    through: float
    """Of the beams, those that passed through a wall. People and furniture cannot explain these."""
    log_likelihood: float

    @property
    def quality(self) -> float:
        """1 if the map explains every beam. Beams through walls count heavily against it."""
        return max(self.share - 2 * self.through, 0.0)

    @property
    def contradiction(self) -> float:
        """From -1 if the scan supports the pose to 1 if it rules it out."""
        if len(self.accepted) < FEW_BEAMS:
            return 0.0
        through = (self.through - _THROUGH_SHARE * self.share**2) / 0.1
        return min(max(through, (_LEAST_SHARE - self.share) / 0.12, -1.0), 1.0)


def fit_scan(
    walls: WallIndex, beams: Beams, prior: Estimator, sigma: float, start: Pose | None = None
) -> ScanFit:
    """Match a scan and score the match."""
    x, y, yaw = prior.mean[:3].tolist()
    match = match_scan(walls, beams, (x, y, yaw), prior.covariance[:3, :3], sigma, start)
    squares = match.misses * match.misses
    accepted = squares < max(_GATE * sigma, _NARROWEST_GATE) ** 2
    share = np.count_nonzero(accepted) / len(accepted)
    through = (1 - share) * _through_walls(walls, match.beams, ~accepted) if share < _PROBE_BELOW else 0.0
    peak = 1 / (sigma * sqrt(tau))
    densities = np.exp(np.maximum(squares * (-0.5 / sigma**2), -50.0))
    densities += _CLUTTER_DENSITY / peak
    per_beam = float(np.log(densities).sum()) / len(densities) + log(peak) - _THROUGH_COST * through
    count = min(len(densities), INDEPENDENT_BEAMS)
    return ScanFit(
        prior, match, accepted, share, through, count * per_beam - (match.surprise + match.narrowing) / 2
    )


def fit_slipped(walls: WallIndex, beams: Beams, plain: ScanFit, sigma: float, step: Step) -> ScanFit:
    """The match if the last `step` may not have happened, or gone the other way, or be far off."""
    prior = plain.prior
    x, y, yaw = prior.mean[:3].tolist()
    yaw_before = yaw - step.turn
    reach = max(abs(step.forward), 0.15) * (1 if step.forward >= 0 else -1)
    before = complex(x, y) - complex(step.forward, step.left) * rect(1, yaw_before)
    positions = before + rect(reach, yaw_before + min(max(step.turn / 2, -0.15), 0.15)) * _SLIP_SHARES
    yaws = np.r_[yaw_before + _SLIP_TURNS, yaw + _SLIP_TURNS[5:-5], yaw_before - step.turn]
    # The few beams that show a slip along a corridor are among the rejected ones.
    rejected = beams.ends[~plain.accepted]
    ends = np.r_[beams.ends[:: len(beams.ends) // 24 + 1], rejected[:: len(rejected) // 8 + 1]]
    points = positions[:, None, None] + np.exp(1j * yaws)[:, None] * ends
    misses = walls.nearest(points.ravel(), before)[0].reshape(points.shape)
    closeness = (1 / (1 + (misses / (0.08 + 0.02 * np.abs(ends))) ** 2)).mean(axis=2)
    # Where the walls cannot tell, as along a corridor, the odometry stands.
    closeness -= 0.04 * np.abs(positions - complex(x, y))[:, None] + 0.02 * np.abs(yaws - yaw)
    row, column = np.unravel_index(closeness.argmax(), closeness.shape)
    start = (float(positions[row].real), float(positions[row].imag), float(yaws[column]))
    return fit_scan(walls, beams, widened(prior, 0.06 + step.travelled, 0.15 + step.turned), sigma, start)


def _through_walls(walls: WallIndex, beams: Beams, chosen: np.ndarray) -> float:
    """The share of the chosen beams that cross a wall on their way."""
    indices = np.flatnonzero(chosen)
    indices = indices[len(indices) // (2 * _PROBES) :: len(indices) // _PROBES + 1]
    origins = np.broadcast_to(beams.origin, beams.ends.shape)[indices]
    crossings = 0
    for origin, ray in zip(origins.tolist(), (beams.ends[indices] - origins).tolist(), strict=True):
        if abs(ray) > _THROUGH:
            crossings += walls.cast(origin, ray / abs(ray), abs(ray) - _THROUGH) is not None
    return crossings / len(indices)
