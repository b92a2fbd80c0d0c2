"""When each beam of a sweep was really taken. Many drivers reverse a lidar's beams but not its timing."""

from kalman_localization.localizer.belief import Belief
from kalman_localization.localizer.ordering.odometry_track import OdometryTrack
from kalman_localization.localizer.scan_fit import fit_scan
from kalman_localization.localizer.tracker import Tracker
from kalman_localization.models.readings import Scan
from kalman_localization.models.scan_match import Beams

_TIMINGS = ((1, 0), (-1, -1), (-1, -2))
"""As declared; last beam first; and that with the stamp at the end. Each is a factor, and sweeps to add."""
_TELLING_TURN = 0.04
"""Timings differ only if the robot turns by this much (rad) in a sweep."""
_DECISIVE, _MOST_TRIALS = 10.0, 40
"""The log-likelihood by which another timing must lead the declared one, and how many scans are compared."""


class Sweep:
    """One lidar's timing: the declared one, unless its first scans in turns fit another much better."""

    def __init__(self) -> None:
        self._scores = [_DECISIVE, 0.0, 0.0]
        self._trials = 0

    def beams(self, scan: Scan, track: OdometryTrack) -> Beams:
        """The scan, dated by its last beam, as it would have been if taken all at once."""
        return _timed(scan, track, self._scores.index(max(self._scores)))

    def compare(self, scan: Scan, track: OdometryTrack, belief: Belief, tracker: Tracker) -> None:
        """Try each timing on the scan, if it can tell them apart and the question is still open."""
        record, walls, parameters = belief.sensors.get(scan.frame), tracker.walls, tracker.parameters
        if scan.delays is None or self._trials >= _MOST_TRIALS or belief.doubt or not (record and walls):
            return
        sample = track.at(scan.stamp)
        turn = sample.yaw - track.at(scan.stamp + scan.delays.min()).yaw
        if abs(turn) > _TELLING_TURN and sample.stamp >= belief.sample.stamp:
            self._trials += 1
            prior = belief.predicted(sample, parameters.odometry).bank[0].state
            sigma = record.learnt.noise(parameters.sensor(scan.frame)).sigma
            for timing in range(len(_TIMINGS)):
                fit = fit_scan(walls, _timed(scan, track, timing), prior, sigma)
                self._scores[timing] += fit.log_likelihood


def _timed(scan: Scan, track: OdometryTrack, timing: int) -> Beams:
    sample = track.at(scan.stamp)
    if timing and scan.delays is not None:
        factor, sweeps = _TIMINGS[timing]
        scan = scan._replace(delays=factor * scan.delays - sweeps * scan.delays.min())
    return Beams.of(scan, lambda delay: sample.step_to(track.at(sample.stamp + delay))[:3])
