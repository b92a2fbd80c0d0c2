"""Whether a scan speaks against its lidar. A mere misfit does so only among other sensors."""

import numpy as np

from kalman_localization.localizer.ordering.odometry_track import Sample
from kalman_localization.localizer.tracking.scan_fit import (
    FEW_BEAMS,
    NARROWEST_GATE,
    POOR_FIT,
    USUAL_SURPRISE,
    ScanFit,
    gate,
)
from kalman_localization.localizer.tracking.sensors import LEAST_MOTION, SensorState, is_seconded
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.readings import Scan
from kalman_localization.models.scan_match import BLURRED, Beams
from kalman_localization.parameters import Sensor

_THROUGH, _BLIND = 2 * POOR_FIT, 0.3
"""A scan misfits with more than this share of beams through walls, or less than this share on them."""
_KNOCKS, _BETTER_TURNED = np.exp(1j * np.radians(np.arange(-30, 31, 2))), 0.3
"""It also misfits if one of these turns puts this much more of it on walls. Larger turns show anyway."""
_COVER, _NEARLY_ALL = 0.6, 0.9
"""A bag or a box over a lidar stops this share of its beams within this distance (m)."""


def is_frozen(scan: Scan, beams: Beams, reported: ScanFit, sample: Sample, sensor: SensorState) -> bool:
    """Whether the scan does not follow the robot's motion: the driver repeats it, or a cover rides along.

    A cover that comes near a wall would fit, and hold the pose there. So, once it has lasted, it
    stays one until it is lifted.
    """
    if scan.value == sensor.value:
        return sample.path > sensor.changed.path + LEAST_MOTION
    if sensor.frozen and sensor.suspect:
        could_be_cover = np.ones(len(beams.ends), bool)
    elif reported.share < _BLIND and sample.path > sensor.heard.path + LEAST_MOTION:
        could_be_cover = ~reported.accepted
    else:
        return False
    is_cover = could_be_cover & (np.abs(beams.ends - beams.origin) < _COVER)
    return len(scan.ranges) >= FEW_BEAMS and beams.share_of(is_cover) > _NEARLY_ALL


def verdict(
    walls: WallIndex, fit: ScanFit, sigma: float, sensor: SensorState, others: list[SensorState]
) -> int:
    """1 if the scan speaks for a fault and -1 if against. To be taken back, a lidar must fit with ease."""
    # A grid that one lidar has found to be blurred may be so wherever another looks.
    learnt = (other.noise.given(Sensor()).sigma for other in others if other.is_lidar)
    sigma = max([sigma, *(each for each in learnt if each > BLURRED)])
    if (others and _misfits(walls, fit, sigma)) or (fit.is_surprising and not is_seconded(others)):
        return 1
    return 0 if others and not sensor.used and fit.match.surprise > USUAL_SURPRISE else -1


def _misfits(walls: WallIndex, fit: ScanFit, sigma: float) -> bool:
    beams, missed = fit.match.beams, np.abs(fit.match.misses) > gate(sigma)
    if len(missed) < FEW_BEAMS:
        return False
    if 1 - missed.mean() < _BLIND or _fits_if_turned(walls, beams, max(sigma, NARROWEST_GATE)):
        return True
    if missed.mean() <= _THROUGH:
        return False
    return bool(np.count_nonzero(walls.crosses(beams.origin, beams.ends[missed])) > _THROUGH * len(missed))


def _fits_if_turned(walls: WallIndex, beams: Beams, near: float) -> bool:
    """A lidar that is knocked askew may see nothing but short beams. So does one in a crowd, but turning a
    crowd does not put it on the walls.
    """
    needed = walls.is_near(beams.ends, near).mean() + _BETTER_TURNED
    if needed >= 1:
        return False
    turned = beams.origin + np.outer(_KNOCKS, beams.ends - beams.origin)
    return bool(walls.is_near(turned.ravel(), near).reshape(turned.shape).mean(axis=1).max() > needed)
