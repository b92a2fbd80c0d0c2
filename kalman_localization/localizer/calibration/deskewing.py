"""When each beam of a sweep was really taken. Drivers stamp a sweep at either end, and may reverse it."""

from collections import defaultdict

import numpy as np

from kalman_localization.localizer.ordering.odometry_track import OdometryTrack
from kalman_localization.localizer.tracking.belief import Belief
from kalman_localization.localizer.tracking.scan_fit import fit_scan
from kalman_localization.localizer.tracking.tracker import Tracker
from kalman_localization.models.readings import Scan
from kalman_localization.models.scan_match import Beams

_TIMINGS = ((1, 0), (1, -1), (-1, 1), (-1, 0))
"""As declared, and with the stamp at the end; then both with the last beam first. Each is a factor on the
delays, and sweeps to add."""
_TELLING_TURN = 0.04
"""Timings differ only if the robot turns by this much (rad) in a sweep."""
_DECISIVE, _MOST_TRIALS = 10.0, 40
"""The log-likelihood by which another timing must lead the declared one, and how many scans are compared."""


class Sweeps:
    """Each lidar's timing: the declared one, unless its first scans in turns fit another much better."""

    def __init__(self) -> None:
        self._scores: defaultdict[str, np.ndarray] = defaultdict(lambda: _DECISIVE * np.eye(len(_TIMINGS))[0])
        self._trials: defaultdict[str, int] = defaultdict(int)

    def retimed(self, scan: Scan) -> Scan:
        """A scan as it came, with the delays that have been found to be true."""
        if scan.delays is None:
            return scan
        factor, sweeps = _TIMINGS[self._scores[scan.frame].argmax()]
        return scan._replace(delays=factor * scan.delays + sweeps * scan.duration)

    def beams(self, scan: Scan, track: OdometryTrack, belief: Belief, tracker: Tracker) -> Beams:
        """The scan, dated by its last beam, as it would have been if taken all at once."""
        if scan.delays is not None and self._trials[scan.frame] < _MOST_TRIALS:
            self._compare(scan, track, belief, tracker)
        return _timed(scan, track, int(self._scores[scan.frame].argmax()))

    def _compare(self, scan: Scan, track: OdometryTrack, belief: Belief, tracker: Tracker) -> None:
        """Try each timing on the scan, if it can tell them apart."""
        assert scan.delays is not None
        sensor, walls, parameters = belief.sensors.get(scan.frame), tracker.walls, tracker.parameters
        sample = track.at(scan.stamp)
        turn = sample.yaw - track.at(scan.stamp + scan.delays.min()).yaw
        if sensor and walls and abs(turn) > _TELLING_TURN and sample.stamp >= belief.sample.stamp:
            self._trials[scan.frame] += 1
            prior = belief.predicted(sample, parameters.odometry).bank[0]
            noise = sensor.noise.given(parameters.sensor(scan.frame))
            for timing in range(len(_TIMINGS)):
                fit = fit_scan(walls, _timed(scan, track, timing), prior, noise)
                self._scores[scan.frame][timing] += fit.log_likelihood


def _timed(scan: Scan, track: OdometryTrack, timing: int) -> Beams:
    sample = track.at(scan.stamp)
    if timing and scan.delays is not None:
        (factor, sweeps), sweep = _TIMINGS[timing], -scan.delays.min()
        scan = scan._replace(delays=factor * (scan.delays + sweep) + (sweeps - 1) * sweep)
    return Beams.of(scan, lambda delay: sample.step_to(track.at(sample.stamp + delay))[:3]).thinned()
