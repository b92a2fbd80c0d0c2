"""Internal. What the singular values of a covariance say: its ellipse, and whether it converges."""

from math import atan2, hypot, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kalman_localization.errors import InputError
from kalman_localization.filters.arrays import as_covariance


class Ellipse(NamedTuple):
    """A 1-sigma ellipse: its semi-axes, and the direction of the major one in [-pi/2, pi/2]."""

    major: float
    minor: float
    direction: float


def uncertainty_ellipse(covariance: ArrayLike) -> Ellipse:
    """The ellipse of a 2 x 2 covariance. Its semi-axes are the roots of the singular values.

    Scale them by ``sqrt(chi_square_threshold(2, 0.95))``, which is 2.45, for the ellipse that holds 95%.
    """
    (xx, xy), (_, yy) = as_covariance('covariance', covariance, 2, singular=True).tolist()
    largest = (xx + yy) / 2 + hypot((xx - yy) / 2, xy)
    smallest = max(xx * yy - xy * xy, 0.0) / largest if largest else 0.0
    return Ellipse(sqrt(largest), sqrt(smallest), atan2(2 * xy, xx - yy) / 2)


def is_converging(earlier: ArrayLike, later: ArrayLike, tolerance: float = 1e-6) -> bool:
    """Whether every singular value of a covariance has shrunk or held, to within the share `tolerance`.

    Compare covariances from the same point of the cycle, such as after a correction. This shows that the
    measurements bound the uncertainty, not that the estimate is right: that is `SnisMonitor`'s job.
    """
    if not tolerance >= 0:
        raise InputError(f'tolerance must be zero or more, not {tolerance}')
    first = as_covariance('the earlier covariance', earlier, singular=True)
    second = as_covariance('the later covariance', later, len(first), singular=True)
    before, after = np.linalg.svd(np.array([first, second]), compute_uv=False)
    return bool((after <= before * (1 + tolerance) + before[0] * np.finfo(float).eps).all())
