"""The Kalman filter's cycle: predict from odometry, correct by a range or a scan, and learn from the rest."""

from cmath import rect

import numpy as np

from kalman_localization.geometry import Pose, compose, wrap
from kalman_localization.localizer.ordering.odometry_track import Sample
from kalman_localization.localizer.tracking.estimators import Estimator, pose_of, start_estimator, widened
from kalman_localization.localizer.tracking.fix import fit_fix
from kalman_localization.localizer.tracking.lidar import Lidar
from kalman_localization.localizer.tracking.odometry_noise import OdometryNoise
from kalman_localization.localizer.tracking.particles import ParticleFilter
from kalman_localization.localizer.tracking.range_sensor import RangeSensor
from kalman_localization.localizer.tracking.residual import Residual
from kalman_localization.localizer.tracking.scan_fit import POOR_FIT, gathers_on_walls
from kalman_localization.maps.index import WallIndex
from kalman_localization.maps.plan import Line, Walls
from kalman_localization.models.motion import CALIBRATION, YAW, Step, move_pose, pose_noise, process_noise
from kalman_localization.models.range_fit import EPSILON, RangeFit, RangeNoise
from kalman_localization.models.readings import PoseFix, Range, Scan
from kalman_localization.models.scan_match import LEVER, Beams
from kalman_localization.parameters import Parameters

# Only a sensor that has been heard within this time counts as present (s).
RECENT = 2.0
# The variance that x, y and yaw gain in each second without odometry.
_BLIND_VARIANCE = 0.3
# With less than this share of a scan on walls the pose may be pulled about, so the learnt noise is dropped.
_CLEAN_SCAN = 2 / 3
# How far off a pose may be that relocalization has found, or that was tracked on another map (m, rad).
_HANDOVER_SIGMAS = (0.1, 0.05)


class Tracker:
    """The estimate at the stamp of the newest reading. It raises no alarm."""

    def __init__(self, parameters: Parameters, sample: Sample, pose: Pose, covariance: np.ndarray) -> None:
        self.parameters, self.sample = parameters, sample
        self.state = self._predicted = start_estimator(pose, covariance, parameters)
        self.odometry_noise = OdometryNoise(sample.path)
        self.is_usable = self.is_confirmed = self.is_learning = False
        """The pose is usable if it is confirmed, or is one that the user has given. The models of the sensors
        and of the odometry are learnt only while it is confirmed, or is given and fits a whole scan."""
        self.lidars: dict[str, Lidar] = {}
        self._range_sensors: dict[str, RangeSensor] = {}
        self._particles: ParticleFilter | None = None
        self._lidar_at = -np.inf

    def has_lidar(self, sample: Sample) -> bool:
        """Whether a lidar has lately corrected the pose."""
        return sample.stamp < self._lidar_at + RECENT

    def relocate(self, sample: Sample, pose: Pose, covariance: np.ndarray) -> None:
        """Go on from this pose at that moment, with all that has been learnt about the robot."""
        mean, full = self.state.mean.copy(), self.state.covariance.copy()
        full[:3] = full[:, :3] = 0.0
        mean[:3], full[:3, :3] = pose, covariance
        self.state = self._predicted = widened(self.state.like(mean, full), *_HANDOVER_SIGMAS)
        self.sample, self._particles = sample, None

    def predict(self, sample: Sample) -> None:
        """Move on along the odometry, unless `sample` is in the past:  x = f(x, step),  P = F P F' + Q."""
        if sample.stamp < self.sample.stamp:
            return
        if sample[1:] != self.sample[1:]:
            step, settings = self._step_to(sample), self.parameters.odometry
            if self.is_learning and self.state is not self._predicted:
                self.odometry_noise.learn(
                    self._predicted, self.state, self.sample.path, settings, self.has_lidar(sample)
                )
            noise = process_noise(
                self.state.mean.item(YAW), step, self.odometry_noise.sigmas(settings), settings.calibrate
            )
            if sample.blind != self.sample.blind:
                noise[:3, :3] += np.eye(3) * _BLIND_VARIANCE * abs(sample.blind - self.sample.blind)
                self._particles = None
            self.state = self._predicted = self.state.predict(step, noise)
        self.sample = sample

    def pose_at(self, sample: Sample) -> Pose:
        return move_pose(self.state.mean.tolist(), self._step_to(sample))[0]

    def estimate_at(self, sample: Sample, overdue: float = 0.0) -> tuple[Pose, np.ndarray]:
        """The pose and covariance to publish at `sample`, after which odometry is `overdue` seconds late."""
        settings, mean, step = self.parameters.odometry, self.state.mean.tolist(), self._step_to(sample)
        (x, y, yaw), derivatives = move_pose(mean, step)
        jacobian = np.array(derivatives).reshape(3, -1)
        noise = pose_noise(mean[YAW], step, *self.odometry_noise.sigmas(settings))
        covariance = self.odometry_noise.published_share(settings) * (
            jacobian.dot(self.state.covariance).dot(jacobian.T) + noise
        )
        # The filter averages noise away, but not the error that all readings of one wall have in common.
        sensors = self.lidars.values() or self._range_sensors.values()
        shared = (
            min([each.noise.shared_variance for each in sensors], default=0.0)
            * self.parameters.shared_error**2
        )
        blind = _BLIND_VARIANCE * (abs(sample.blind - self.sample.blind) + overdue)
        covariance += np.diag((blind + shared, blind + shared, blind + shared / LEVER**2))
        return (x, y, wrap(yaw)), covariance

    def add_range(
        self, walls: WallIndex, line: Line | None, sample: Sample, reading: Range, is_used: bool
    ) -> Residual:
        """Correct by a range, which may be of the named wall `line`. Unless it `is_used`, only compare."""
        if self._particles and sample.stamp > self.sample.stamp and self._particles.is_due(self.sample):
            sigmas, calibrate = (
                self.odometry_noise.sigmas(self.parameters.odometry),
                self.parameters.odometry.calibrate,
            )
            self._correct(self._particles.advance(self.state, self.sample, walls, sigmas, calibrate))
        self.predict(sample)
        if (sensor := self._range_sensors.get(reading.frame)) is None:
            sensor = self._range_sensors[reading.frame] = RangeSensor(reading)
        noise, seen = sensor.noise.model(self.parameters.sensor(reading.frame)), reading
        if sample is not self.sample:  # A late reading is that of a sensor mounted back where the robot was.
            seen = reading._replace(mount=compose(self._step_to(sample)[:3], reading.mount))
        fit = sensor.fit(walls, line, sample, seen, self.state, noise)
        if not sensor.check_frozen(sample, reading, fit, self.state) and is_used:
            exponent = 1.0 if line else sensor.tempering(sample, fit)
            if line:
                self._correct(sensor.corrected_by_named_wall(walls, line, seen, self.state, noise, fit))
            else:
                self._correct_by_range(walls, sample, reading, fit, noise, exponent)
            if self.is_learning:
                sensor.noise.learn_range(fit, reading.distance, exponent)
        nis = sensor.nis(fit, reading, bool(line) or not self.parameters.shared_error, self.is_usable)
        return sensor.residual(sample, seen, fit, nis, pose_of(self.state), is_used, bool(line))

    def p_specular(self, frame: str) -> float:
        """The share of slanted walls that a range sensor has been found to miss."""
        return self._range_sensors[frame].noise.p_specular if frame in self._range_sensors else 1.0

    def is_due(self, walls: WallIndex, sample: Sample, scan: Scan) -> bool:
        """Check a scan, and say whether it needs to be matched."""
        lidar = self.lidars.get(scan.frame) or self.lidars.setdefault(scan.frame, Lidar(walls.roughness))
        return lidar.is_due(walls, sample, scan, self.pose_at(sample), self.noise_of(scan))

    def noise_of(self, scan: Scan) -> RangeNoise:
        return self.lidars[scan.frame].noise.model(self.parameters.sensor(scan.frame))

    def add_scan(self, walls: WallIndex, sample: Sample, scan: Scan, beams: Beams, is_used: bool) -> Residual:
        """Correct by a scan that is due. Unless it `is_used`, only compare it with the map."""
        self.predict(sample)
        lidar, noise, prior = self.lidars[scan.frame], self.noise_of(scan), self.state
        if sample is not self.sample:  # A late scan is moved to where the robot is now.
            x, y, yaw = self._step_to(sample)[:3]
            shift, turn, sample = complex(x, y), rect(1, yaw), self.sample
            beams = beams._replace(origin=shift + turn * beams.origin, ends=shift + turn * beams.ends)
        # A slip disturbs every lidar, and a fault only one.
        others = [
            each.is_poor
            for each in self.lidars.values()
            if each is not lidar and each.previous and sample.stamp < each.last.stamp + RECENT
        ]
        is_seconded = 2 * sum(others) > len(others) or not others
        fit = lidar.fit(walls, sample, beams, prior, noise, is_seconded and is_used)
        self.is_learning = self.is_confirmed or (self.is_usable and fit.share > 1 - POOR_FIT)
        if not lidar.check_frozen(sample, scan, fit) and is_used and (is_seconded or not fit.is_poor):
            self._particles, self._lidar_at = None, sample.stamp
            if gathers_on_walls(fit, noise.sigma):
                self._correct(fit.prior.correct_scan(fit.match))
            if fit.share < _CLEAN_SCAN:
                self.odometry_noise = OdometryNoise(sample.path)
            if fit.prior is not prior or fit.share < _CLEAN_SCAN:  # A slip is not noise.
                self._predicted = self.state
            if self.is_learning and (lidar.has_moved(sample) or not lidar.noise.readings):
                lidar.noise.learn_scan(fit, walls.roughness)
        nis = lidar.nis(walls, sample, fit, noise.sigma, self.is_usable)
        return lidar.residual(walls, sample, scan, beams, fit, nis, is_used)

    def add_fix(self, sample: Sample, fix: PoseFix, is_used: bool) -> Residual:
        """Correct by an absolute fix that passes its gate. Unless it `is_used`, only compare."""
        self.predict(sample)
        posterior, residual = fit_fix(self.state, self._step_to(sample), fix, is_used)
        if is_used and residual.hit_share:
            self._particles = None
            self._correct(posterior)
        return residual

    def _step_to(self, sample: Sample) -> Step:
        """What the odometry reported, put right if particles that are up to date know of a fault."""
        step, particles = self.sample.step_to(sample), self._particles
        return particles.faults.true_step(step) if particles and not particles.is_due(self.sample) else step

    def _correct_by_range(
        self,
        walls: WallIndex,
        sample: Sample,
        reading: Range,
        fit: RangeFit,
        noise: RangeNoise,
        exponent: float,
    ) -> None:
        """Without a lidar, a particle filter takes each reading too, and guides the Kalman filter."""
        if not self._particles and not self.has_lidar(sample) and _has_several_walls(walls):
            self._particles = ParticleFilter(self.state, self.sample)
        if self._particles:
            self._particles.add(sample, reading, noise)
        if fit.p_hit > EPSILON:
            posterior = self.state.correct_range(fit, reading.distance, exponent)
            # While the robot is parked the particles stand still, and the Kalman filter must manage alone.
            self._correct(
                self._particles.restrain(self.state, posterior)
                if self._particles and sample.path > self._range_sensors[reading.frame].last.path
                else posterior
            )

    def _correct(self, posterior: Estimator) -> None:
        """Unless it is being learnt the calibration stays as it is, as in a Schmidt-Kalman filter."""
        if not self.is_learning:
            mean, covariance = posterior.mean.copy(), posterior.covariance.copy()
            mean[CALIBRATION] = self.state.mean[CALIBRATION]
            # Only what the correction took away is put back, so that the covariance stays positive.
            values, axes = np.linalg.eigh((self.state.covariance - covariance)[CALIBRATION, CALIBRATION])
            covariance[CALIBRATION, CALIBRATION] += (axes * np.maximum(values, 0.0)).dot(axes.T)
            posterior = posterior.like(mean, covariance)
        self.state = posterior


def _has_several_walls(walls: WallIndex) -> bool:
    """The particles are there to tell one wall from another."""
    return not isinstance(walls.plan, Walls) or len(walls.plan.segments) + len(walls.plan.lines) > 1
