"""Saves the pose while it is trusted, and starts from the saved one."""

from functools import lru_cache, partial
from math import inf
from os.path import exists, expanduser
from time import monotonic

from kalman_localization.errors import InputError
from kalman_localization.geometry import Pose, between
from kalman_localization.localizer.outputs import Estimate
from kalman_localization.parameters import Parameters
from kalman_localization.ros import saved_pose
from kalman_localization.ros.background import Background
from kalman_localization.ros.inputs import Inputs

_STILL = (0.0, 0.0, 0.0)
_FORESEEN = 2.0
"""Seconds. The speeds of now say nothing about later."""
_LAST_SAVE_WITHIN = 2.0
"""Seconds. A disk that hangs must not keep the node from shutting down."""


class PoseMemory:
    """Does nothing without `saved_pose_filepath`."""

    def __init__(self, inputs: Inputs, parameters: Parameters) -> None:
        self._inputs, self._parameters, self._log = inputs, parameters, inputs.intake.log
        self._path = parameters.saved_pose_filepath
        self._period = 1 / parameters.save_pose_rate if self._path and parameters.save_pose_rate > 0 else inf
        self._writes: Background[str] = Background()
        self.failure = ''
        """Why the latest save failed, if it did."""
        self._saved_at = -inf
        self._previous: Estimate | None = None
        self.may_restore = parameters.initialize_at_saved_pose
        """Set it to False once the robot has been told where it is, or to search."""
        if self.may_restore and not self._path:
            self._refuse('initialize_at_saved_pose is true, but saved_pose_filepath is not set')
        elif self.may_restore and parameters.initial_pose.pose:
            self._refuse('initial_pose is set, so as in AMCL the saved pose is not used')
        elif self.may_restore and not exists(expanduser(self._path)):
            self._refuse(f'No pose had been saved in {self._path}, so the map is searched')

    def restore(self) -> bool:
        """Start from the saved pose, once there are a map and odometry. True if it has just done so."""
        inputs = self._inputs
        plan, first, last = inputs.maps.plan, inputs.intake.first_odometry, inputs.intake.last_odometry
        if not (self.may_restore and plan and first and last):
            return False
        try:
            saved = saved_pose.read(self._path, plan)
        except InputError as error:
            self._refuse(f'The saved pose is ignored. {error}')
            return False
        self.may_restore = False
        calibration = saved.calibration if self._parameters.odometry.calibrate else None
        pose, covariance = saved.resumed(first.pose, last.pose)
        inputs.localizer.set_pose(pose, covariance, calibration=calibration, is_stale=True)
        return True

    def tick(self, period: float) -> None:
        """Called every `period` seconds of steady time."""
        if self._period == inf:
            return
        self._check_writes()
        estimate = self._trusted_estimate()
        previous, self._previous = self._previous, estimate
        if estimate and previous and monotonic() - self._saved_at > self._period - period / 2:
            self._save(estimate, _step_within(min(self._period, _FORESEEN), previous, estimate))

    def close(self) -> None:
        if self._period < inf and (estimate := self._trusted_estimate()):
            self._save(estimate, _STILL)
        self._writes.wait(_LAST_SAVE_WITHIN)

    def _trusted_estimate(self) -> Estimate | None:
        return self._inputs.localizer.estimate if self._inputs.health.trusted else None

    def _save(self, estimate: Estimate, next_step: Pose) -> None:
        self._saved_at = monotonic()
        plan, calibration = self._inputs.maps.plan, self._inputs.localizer.calibration
        assert plan
        pose = saved_pose.SavedPose(
            estimate.pose, estimate.covariance, estimate.odometry_pose, next_step, calibration, _name_of(plan)
        )
        self._writes.submit(partial(_write, self._path, pose))

    def _check_writes(self) -> None:
        failure = self._writes.poll()
        if failure is not None:
            if failure and failure != self.failure:
                self._log.tell('saving the pose', failure)
            self.failure = failure

    def _refuse(self, why: str) -> None:
        self.may_restore = False
        self._log.note(why)


_name_of = lru_cache(maxsize=1)(saved_pose.fingerprint)


def _write(path: str, pose: saved_pose.SavedPose) -> str:
    """Returns why it failed, or nothing."""
    try:
        saved_pose.write(path, pose)
    except InputError as error:
        return f'The pose could not be saved. {error}'
    except OSError as error:
        return f'The pose could not be saved. {path}: {error.strerror}'
    return ''


def _step_within(seconds: float, previous: Estimate, estimate: Estimate) -> Pose:
    """At the speeds between the two."""
    if estimate.stamp <= previous.stamp:
        return _STILL
    forward, left, turn = between(previous.pose, estimate.pose)
    times = seconds / (estimate.stamp - previous.stamp)
    return forward * times, left * times, turn * times
