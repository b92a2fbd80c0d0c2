"""The published estimate: the newest belief, as one Gaussian, carried along the odometry to the present."""

import numpy as np

from kalman_localization.geometry import wrap
from kalman_localization.localizer.bank import summary
from kalman_localization.localizer.belief import Belief
from kalman_localization.localizer.estimators import Extended
from kalman_localization.localizer.odometry_track import OdometryTrack
from kalman_localization.localizer.outputs import Estimate
from kalman_localization.parameters import Parameters

_WALL_DISTANCE = 3.0
"""A typical one (m), which turns an error in the walls' position into one of heading."""
_SHARED_SHAPE = np.diag([1.0, 1.0, _WALL_DISTANCE**-2])


class Projection:
    """Always one step from the belief, however many odometry ticks there have been since."""

    def __init__(self, belief: Belief, parameters: Parameters) -> None:
        self.belief = belief
        self._settings = parameters.odometry
        self._state = Extended(*summary(belief.bank))
        # The filter averages noise away, but not the error that all readings of one wall have in common.
        shared = min([record.learnt.shared_variance for record in belief.sensors.values()], default=0.0)
        self._shared = _SHARED_SHAPE * (shared * parameters.shared_error**2)
        self._latest: Estimate | None = None

    def to(self, track: OdometryTrack, now: float) -> Estimate:
        if self._latest and self._latest.stamp == now:
            return self._latest
        belief, state, sample = self.belief, self._state, track.latest
        if now > sample.stamp:
            sample = sample._replace(stamp=now, blind=sample.blind + now - sample.stamp)
        if sample.stamp > belief.sample.stamp:
            step = belief.sample.step_to(sample)
            state = state.predict(
                step, belief.process_noise(state.mean.item(2), step, sample, self._settings)
            )
        x, y, yaw = state.mean[:3].tolist()
        self._latest = Estimate(
            now, (x, y, wrap(yaw)), state.covariance[:3, :3] + self._shared, track.message.pose
        )
        return self._latest
