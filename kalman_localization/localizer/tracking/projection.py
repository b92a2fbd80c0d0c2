"""The published estimate: the newest belief, as one Gaussian, carried along the odometry to the present."""

from math import sqrt

import numpy as np

from kalman_localization.geometry import wrap
from kalman_localization.localizer.ordering.odometry_track import OdometryTrack
from kalman_localization.localizer.outputs import Estimate
from kalman_localization.localizer.tracking.bank import summary
from kalman_localization.localizer.tracking.belief import BLIND_VARIANCE, Belief
from kalman_localization.models.motion import move_pose, pose_noise
from kalman_localization.models.scan_match import LEVER
from kalman_localization.parameters import Parameters


class Projection:
    """The EKF's prediction for the pose alone: one step from the belief, however many ticks ago that was."""

    def __init__(self, belief: Belief, parameters: Parameters, spread: np.ndarray | None = None) -> None:
        """`spread` is that of other places where the robot may be."""
        self.belief = belief
        mean, covariance = summary(belief.bank)
        noise, settings = belief.odometry_noise, parameters.odometry
        needed = noise.needed(settings) if len(belief.bank) == 1 else 1.0
        self._mean, self._covariance = mean.tolist(), needed * covariance
        self._noises = [sqrt(needed) * sigma for sigma in noise.sigmas(settings)]
        # The filter averages noise away, but not the error that all readings of one wall have in common.
        shared = [sensor.noise.shared_variance for sensor in belief.sensors.values() if sensor.noise.readings]
        self._shared = min(shared, default=0.0) * parameters.shared_error**2
        self._spread = spread
        self._latest: Estimate | None = None

    def to(self, track: OdometryTrack, now: float) -> Estimate:
        if self._latest and self._latest.stamp == now and self._latest.odometry_pose is track.message.pose:
            return self._latest
        start, end = self.belief.sample, track.latest
        step = self.belief.step_to(end)
        (x, y, yaw), derivatives = move_pose(self._mean, step)
        jacobian = np.array(derivatives).reshape(3, -1)
        (xx, xy, xa), (_, yy, ya), (_, _, aa) = jacobian.dot(self._covariance).dot(jacobian.T).tolist()
        (qxx, qxy, qxa), (_, qyy, qya), (_, _, qaa) = pose_noise(self._mean[2], step, *self._noises)
        blind = BLIND_VARIANCE * (abs(end.blind - start.blind) + now - end.stamp)
        xx, yy = xx + qxx + blind + self._shared, yy + qyy + blind + self._shared
        xy, xa, ya, aa = xy + qxy, xa + qxa, ya + qya, aa + qaa + blind + self._shared / LEVER**2
        covariance = np.array((xx, xy, xa, xy, yy, ya, xa, ya, aa)).reshape(3, 3)
        if self._spread is not None:
            covariance += self._spread
        self._latest = Estimate(now, (x, y, wrap(yaw)), covariance, track.message.pose)
        return self._latest
