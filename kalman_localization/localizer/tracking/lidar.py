"""One lidar: which of its scans are matched, and the match with and without a slip of the wheels."""

from math import hypot, inf, log, sqrt, tau

import numpy as np

from kalman_localization.geometry import Pose, compose
from kalman_localization.localizer.ordering.odometry_track import STILL, Sample
from kalman_localization.localizer.outputs import Correction
from kalman_localization.localizer.tracking.estimators import Estimator, widened
from kalman_localization.localizer.tracking.residual import Residual
from kalman_localization.localizer.tracking.scan_fit import FEW_BEAMS, POOR_FIT, ScanFit, fit_scan, gate
from kalman_localization.localizer.tracking.scan_nis import MAX_NIS, SUSPECT_NIS, ScanNis
from kalman_localization.localizer.tracking.sensor_noise import NoiseEstimate
from kalman_localization.localizer.tracking.slip import MIN_SLIP, SLIP_ERROR, fit_after_slip
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.range_fit import RangeNoise
from kalman_localization.models.readings import Scan
from kalman_localization.models.scan_match import INDEPENDENT_BEAMS, LEVER, Beams
from kalman_localization.models.scan_overlap import COARSE, overlap

# A view is cluttered if more than this share of a scan is on things that are not on the map.
CLUTTERED = 0.25
# A lidar's scans are matched at most once in this time (s)...
MIN_INTERVAL = 0.09
# ...and at least once in this time (s)...
_MAX_INTERVAL = 0.9
# ...or in this path length.
_MAX_PATH = 0.29
# Every scan is checked by looking up this many of its beams.
_CHECKED_BEAMS = 32
# A scan from where the last one was taken is tempered by this exponent, as only its noise is new.
_REPEAT_TEMPERING = 0.15
# The prior probability of a slip between two scans.
_P_SLIP = 0.003
# The same, while the wheels are known to be slipping.
_P_SLIP_AGAIN = 0.1
# A slip is taken to go on for this long (s).
_SLIP_SECONDS = 1.5
# The walls have failed to measure a slip if it adds this sigma to the position (m).
_MAX_SLIP_SIGMA = 0.35
# A bag or a box over a lidar stops nearly all of its beams within this distance (m).
_COVER_DISTANCE = 0.6


class Lidar:
    def __init__(self, roughness: float) -> None:
        self.noise, self._nis = NoiseEstimate.for_lidar(roughness), ScanNis()
        self.last = Sample(-inf)
        """The odometry at its latest matched scan."""
        self.is_poor = True
        """Whether its latest scan fitted worse than usual."""
        self.previous: Beams | None = None
        """Its latest matched scan, if that was used."""
        self._scan: Scan | None = None
        self._clutter: Beams | None = None
        self._slipped_at, self._slip_speed = -inf, 0.0
        self._variance_before_slip = self._share_before_slip = 0.0
        self._changed_at, self._is_frozen = 0.0, False

    def is_due(self, walls: WallIndex, sample: Sample, scan: Scan, pose: Pose, noise: RangeNoise) -> bool:
        """Check a scan against the predicted pose, and say whether it needs to be matched."""
        some = slice(None, None, len(scan.ranges) // _CHECKED_BEAMS + 1)
        (x, y, yaw), angles, ranges = compose(pose, scan.mount), scan.angles[some], scan.ranges[some]
        on_walls = walls.is_near(complex(x, y) + ranges * np.exp(1j * (angles + yaw)), gate(noise.sigma))
        self.is_poor |= bool(np.count_nonzero(on_walls) < (1 - noise.p_short - 2 * POOR_FIT) * len(ranges))
        if self._scan and not self.has_moved(sample):
            # A view that changes says that the robot is being moved, whatever the odometry reports.
            changes = np.abs(ranges - np.interp(angles, self._scan.angles, self._scan.ranges, period=tau))
            self.is_poor |= bool(np.count_nonzero(changes > gate(noise.sigma)) > POOR_FIT * len(ranges))
        waited, moved = abs(sample.stamp - self.last.stamp), sample.path - self.last.path
        is_overdue = waited > _MAX_INTERVAL or moved > _MAX_PATH * (1 - noise.p_short)
        return waited > MIN_INTERVAL and (
            is_overdue or self.is_poor or self.is_slipping(sample) or sample.blind != self.last.blind
        )

    def fit(
        self,
        walls: WallIndex,
        sample: Sample,
        beams: Beams,
        prior: Estimator,
        noise: RangeNoise,
        may_slip: bool,
    ) -> ScanFit:
        """The scan matched after the reported motion, or after a slip if that is likelier."""
        step, is_slipping, is_still = (
            self.last.step_to(sample)[:3],
            self.is_slipping(sample),
            not self.has_moved(sample),
        )
        seconds = min(max(sample.stamp - self.last.stamp, MIN_INTERVAL), _MAX_INTERVAL)
        if self._clutter:  # What was clutter still is, though a vague pose could now put it on a wall.
            beams = beams._replace(weights=1 - overlap(self._clutter, beams, [step], 0.0, COARSE)[0])
        if is_slipping:  # The covariance admits the motion that the wheels may have missed.
            # A robot that is pushed keeps its speed, so that error adds up from scan to scan.
            correlated = 2 * max(sample.stamp - self._slipped_at, 0.0) if is_still else 0.0
            missed = SLIP_ERROR * self._slip_speed * sqrt(seconds * max(seconds, correlated))
            prior = widened(prior, missed, missed / LEVER)
        is_repeat = is_still and not (self.is_poor or is_slipping)
        fit, slipped = fit_scan(walls, beams, prior, noise, _REPEAT_TEMPERING if is_repeat else 1.0), None
        if may_slip and self.previous:
            slipped = fit_after_slip(walls, self.previous, beams, step, fit, noise, is_still and self.is_poor)
        self.is_poor, log_prior = fit.is_poor, log(_P_SLIP_AGAIN if is_slipping else _P_SLIP)
        best = slipped if slipped and slipped.log_likelihood + log_prior > fit.log_likelihood else fit
        speed = hypot(*(best.match.pose[:2] - prior.mean[:2])) / seconds
        if best is slipped:
            self._slipped_at, self._slip_speed = sample.stamp, min(speed, 1.0)
        elif is_slipping and speed > 2 * MIN_SLIP:
            self._slipped_at = sample.stamp
        return best

    def has_moved(self, sample: Sample) -> bool:
        """Whether the robot has moved since the last match. Without odometry, it may have."""
        return sample.path + sample.blind > self.last.path + self.last.blind + STILL

    def check_frozen(self, sample: Sample, scan: Scan, fit: ScanFit) -> bool:
        """Whether the driver repeats one scan while the robot moves, or a cover rides along.

        A cover that comes near a wall would fit, and hold the pose there, so it stays one until it is lifted.
        """
        if self._scan is None or not np.array_equal(scan.ranges, self._scan.ranges):
            self._changed_at = sample.path
        near = int(np.count_nonzero(scan.ranges < _COVER_DISTANCE))
        is_covered = near > max((1 - POOR_FIT) * len(scan.ranges), FEW_BEAMS) and (
            self._is_frozen or fit.share < CLUTTERED
        )
        self._scan, self._is_frozen = scan, bool(is_covered or sample.path > self._changed_at + STILL)
        return self._is_frozen

    def nis(self, walls: WallIndex, sample: Sample, fit: ScanFit, sigma: float, is_trusted: bool) -> float:
        """The NIS for each degree of freedom. A slip is explained only if the walls have measured it."""
        nis = self._nis.update(walls, fit, sigma, is_trusted)
        variance = fit.match.covariance.item(0, 0) + fit.match.covariance.item(1, 1)
        if not self.is_slipping(sample):
            self._variance_before_slip, self._share_before_slip = variance, fit.share
        elif variance > 2 * self._variance_before_slip + _MAX_SLIP_SIGMA**2:
            nis = MAX_NIS
        elif fit.share < self._share_before_slip - CLUTTERED:
            nis = MAX_NIS  # The pose and the view changed at once, as in a kidnap to a similar room.
        else:
            self._share_before_slip = 0.0  # A view that worsens later in the slip is no such sign.
        self.is_poor |= nis > SUSPECT_NIS
        return nis

    def residual(
        self,
        walls: WallIndex,
        sample: Sample,
        scan: Scan,
        beams: Beams,
        fit: ScanFit,
        nis: float,
        is_used: bool,
    ) -> Residual:
        """Report on a matched scan, which becomes the lidar's latest."""
        (origin, ends, *_), residuals, accepted = fit.match.beams, fit.match.residuals, fit.accepted
        self.last, self.previous, self._clutter = sample, beams if is_used else None, None
        if is_used and fit.share < 1 - CLUTTERED:
            is_short = ~accepted & (residuals < 0) & walls.may_be_free(ends)
            self._clutter = Beams(beams.origin, beams.ends[is_short]) if is_short.mean() > CLUTTERED else None
        dof, mean = min(len(ends), INDEPENDENT_BEAMS), residuals.dot(accepted) / max(accepted.sum(), 1)
        correction = Correction(
            scan.stamp,
            scan.frame,
            dof * nis,
            dof,
            fit.log_likelihood,
            float(mean),
            is_used,
            origin,
            ends,
            accepted,
        )
        return Residual(correction, True, True, 0.0, self._is_frozen, beams.share_of(accepted))

    def is_slipping(self, sample: Sample) -> bool:
        return sample.stamp < self._slipped_at + _SLIP_SECONDS
