"""A search of the whole map for the places from which a view could have been seen."""

from collections.abc import Generator

import numpy as np

from kalman_localization.geometry import Pose
from kalman_localization.localizer.relocalization.correlation import CoarseSearch
from kalman_localization.localizer.relocalization.keyframes import View
from kalman_localization.localizer.relocalization.registration import Fit, Places, fit_view

SECONDS_A_BEAM = 2e-6
"""To match and to score one beam from one place."""
COARSE = np.diag([0.2, 0.2, 0.06]) ** 2
"""How far a coarse candidate may be from the place that it stands for."""

_CANDIDATES = 64


def find_places(
    coarse: CoarseSearch, view: View, tracked: Pose | None
) -> Generator[float, None, tuple[Places, Fit] | None]:
    """The first place is the tracked pose's; or if there is none, the best. Yields seconds of work."""
    poses = ([tracked] if tracked else []) + (yield from coarse.candidates(view, _CANDIDATES, tracked))
    if not poses:
        return None
    places = Places.at(poses, COARSE).corrected(coarse.walls, view)
    yield len(poses) * len(view.ends) * SECONDS_A_BEAM
    fit = fit_view(coarse.walls, places.poses, view)
    order = np.arange(len(poses)) if tracked else np.argsort(-fit.likelihood, kind='stable')
    return places.take(order), fit.take(order)
