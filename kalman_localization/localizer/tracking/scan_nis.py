"""The NIS of a scan. What a lidar has seen while the pose was trusted counts as known, mapped or not."""

import numpy as np

from kalman_localization.localizer.tracking.scan_fit import POOR_FIT, ScanFit
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.range_fit import MAP_ERROR, MAP_ERROR_SLOPE
from kalman_localization.models.scan_match import INDEPENDENT_BEAMS, Beams
from kalman_localization.models.scan_overlap import COARSE, overlap

# No scan has a larger NIS for each degree of freedom, so that one bad stamp cannot breach SNIS.
MAX_NIS = 3.0
# The NIS of a beam that ends on no wall, but on something that is known. Fitted.
_KNOWN_OUTLIER_NIS = 1.7
# The NIS of a beam that ends on something new. It is twice this if the beam passed through a wall. Fitted.
_NEW_OUTLIER_NIS = 6.0
# A scan with a larger NIS than this is suspect, and makes nothing known.
SUSPECT_NIS = (_KNOWN_OUTLIER_NIS + MAX_NIS) / 2


class ScanNis:
    def __init__(self) -> None:
        self._known: Beams | None = None

    def update(self, walls: WallIndex, fit: ScanFit, sigma: float, is_trusted: bool) -> float:
        """The cost at the match's minimum, which is y' S^-1 y, for each degree of freedom.

        Each beam's part is capped. Furniture and mirrors come into view by degrees, and so count for little.
        After a kidnap nothing is known, and SNIS stays breached.
        """
        origin, ends, *_ = fit.match.beams
        map_errors = MAP_ERROR + MAP_ERROR_SLOPE * np.abs(ends - origin)
        squares = fit.match.residuals**2 / (sigma**2 + map_errors**2)
        is_known, caps = np.full(len(ends), float(is_trusted)), np.full(len(ends), _NEW_OUTLIER_NIS)
        if is_trusted and self._known and fit.share < 1 - POOR_FIT:
            is_known = overlap(self._known, fit.match.beams, [(0.0, 0.0, 0.0)], 2 / 3, 2 * COARSE)[0]
        if len(new := np.flatnonzero((squares > _NEW_OUTLIER_NIS) & (is_known < 1))) > POOR_FIT * len(ends):
            caps[new[walls.crosses(origin, ends[new]) > 0]] *= 2
        caps += (_KNOWN_OUTLIER_NIS - caps) * is_known
        prior_cost = min(fit.match.squared_correction / INDEPENDENT_BEAMS, 1.0)
        nis = min(float(np.minimum(squares, caps).mean()) + prior_cost, MAX_NIS)
        if not is_trusted or nis <= SUSPECT_NIS:
            self._known = fit.match.beams if is_trusted else None
        return nis
