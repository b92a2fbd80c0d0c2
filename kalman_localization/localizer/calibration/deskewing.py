"""Deskewing, and when each beam was really taken. Drivers stamp a sweep at either end, and may reverse it."""

from collections import defaultdict

import numpy as np

from kalman_localization.localizer.ordering.odometry_track import OdometryTrack
from kalman_localization.localizer.relocalization.hypotheses import SPRT_THRESHOLD
from kalman_localization.localizer.tracking.scan_fit import fit_scan
from kalman_localization.localizer.tracking.tracker import Tracker
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.readings import Scan
from kalman_localization.models.scan_match import Beams

# Each timing is a factor on the beams' delays, and a number of sweeps to add. They are: as declared, with the
# stamp at the end, and then both of those with the last beam first.
_TIMINGS = ((1, 0), (1, -1), (-1, 1), (-1, 0))
# The timings differ only if the robot turns by this much during a sweep (rad).
_MIN_TURN = 0.04
# The log-likelihood by which another timing must lead the declared one.
_DECISIVE = 2 * SPRT_THRESHOLD
# This many scans of each lidar are compared.
_MAX_TRIALS = 40


class Deskewer:
    """Each lidar's timing is the declared one, unless its first scans in turns fit another much better."""

    def __init__(self) -> None:
        self._scores: defaultdict[str, np.ndarray] = defaultdict(lambda: _DECISIVE * np.eye(len(_TIMINGS))[0])
        self._trials: defaultdict[str, int] = defaultdict(int)

    def retimed(self, scan: Scan) -> Scan:
        """A scan as it came, with the delays that have been found to be true."""
        if scan.delays is None:
            return scan
        factor, sweeps = _TIMINGS[self._scores[scan.frame].argmax()]
        return scan._replace(delays=factor * scan.delays + sweeps * scan.duration)

    def beams(self, walls: WallIndex, scan: Scan, track: OdometryTrack, tracker: Tracker | None) -> Beams:
        """The scan, which is dated by its last beam, as it would have been if taken all at once."""
        if tracker and scan.delays is not None and self._trials[scan.frame] < _MAX_TRIALS:
            sample = track.at(scan.stamp)
            tracker.predict(sample)
            if (
                tracker.sample is sample
                and abs(sample.yaw - track.at(scan.stamp + scan.delays.min()).yaw) > _MIN_TURN
            ):
                self._trials[scan.frame] += 1
                for timing in range(len(_TIMINGS)):
                    fit = fit_scan(
                        walls, _deskewed(scan, track, timing), tracker.state, tracker.noise_of(scan)
                    )
                    self._scores[scan.frame][timing] += fit.log_likelihood
        return _deskewed(scan, track, int(self._scores[scan.frame].argmax()))


def _deskewed(scan: Scan, track: OdometryTrack, timing: int) -> Beams:
    sample = track.at(scan.stamp)
    if timing and scan.delays is not None:
        (factor, sweeps), sweep = _TIMINGS[timing], -scan.delays.min()
        scan = scan._replace(delays=factor * (scan.delays + sweep) + (sweeps - 1) * sweep)
    return Beams.of(scan, lambda delay: sample.step_to(track.at(sample.stamp + delay))[:3]).thinned()
