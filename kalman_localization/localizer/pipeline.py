"""One unbroken stretch of time, in which each reading is tracked, monitored and weighed as evidence.

SNIS is the only way out of a confirmed pose, and the hypothesis test is the only way into one.
"""

from dataclasses import replace
from math import hypot, inf

import numpy as np

from kalman_localization.geometry import Pose, between, compose
from kalman_localization.localizer.budget import Budget
from kalman_localization.localizer.calibration.deskewing import Deskewer
from kalman_localization.localizer.calibration.rerun import Measurement
from kalman_localization.localizer.calibration.setup_check import SetupCheck
from kalman_localization.localizer.integrity.monitor import Monitor
from kalman_localization.localizer.integrity.odometry_check import OdometryCheck
from kalman_localization.localizer.integrity.states import Event, State, next_state
from kalman_localization.localizer.ordering.odometry_track import OdometryTrack, Sample
from kalman_localization.localizer.outputs import Calibration, Correction, Estimate
from kalman_localization.localizer.relocalization.hypotheses import HEAD_START, SPRT_THRESHOLD, Hypotheses
from kalman_localization.localizer.relocalization.registration import SAME_PLACE
from kalman_localization.localizer.relocalization.relocalizer import MIN_TRAVEL, Relocalizer
from kalman_localization.localizer.relocalization.search import MapSearch
from kalman_localization.localizer.tracking.estimators import pose_of
from kalman_localization.localizer.tracking.range_sensor import named_walls
from kalman_localization.localizer.tracking.residual import Residual
from kalman_localization.localizer.tracking.tracker import Tracker
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.readings import Odometry, PoseFix, Range, Scan
from kalman_localization.models.scan_match import Beams
from kalman_localization.parameters import Parameters

# Old odometry is forgotten this often (s).
_TIDY_SECONDS = 0.5
# A filter that has had no reading for this path length is moved on without one.
_MAX_PREDICTION = 0.5
# Most sensors have been heard this long after the first odometry (s).
_ROLL_CALL = 0.5
# Doubt within this time of a confirmation (s) is a relapse.
_RELAPSE_SECONDS = 5.0
# Only a pose that the user vouches for is accepted with a larger misfit than this. Fitted.
_MAX_MISFIT = 0.65


class Pipeline:
    def __init__(self, parameters: Parameters, walls: WallIndex | None, deskewer: Deskewer) -> None:
        self.parameters, self.walls, self.deskewer = parameters, walls, deskewer
        self.state = State.SEARCHING
        self.tracker: Tracker | None = None
        """None until there is a pose."""
        self.relocalizer: Relocalizer | None = None
        """None while the pose is confirmed, or there is no map."""
        self.monitor, self.odometry_check, self.setup = (
            Monitor(parameters.snis),
            OdometryCheck(),
            SetupCheck(),
        )
        self.corrections: list[Correction] = []
        """For the caller to take away."""
        self.started_at = self.echo_at = inf
        """The stamps of the first odometry, and of the last echo or silence that the map explains."""
        self.was_given = False
        """Whether the pose goes back to one that the user or a fix gave, and not to a search alone."""
        self.is_relapse = False
        """Whether the pose last came into doubt soon after it had been confirmed."""
        self._lines, self._search = named_walls(parameters, walls), MapSearch(walls) if walls else None
        self._budget, self._is_untested, self._is_lidar_troubled = Budget(), False, False
        self._track: OdometryTrack | None = None
        self._estimate: Estimate | None = None
        self._tidied_at = self._confirmed_at = self._placed_at = self._probation = -inf
        self._restart_relocalizer()
        if pose := parameters.initial_pose.pose:
            self.set_pose(pose, None)

    @property
    def latest(self) -> Sample:
        """The newest odometry."""
        return self._track.latest if self._track else Sample(-inf)

    def estimate(self, now: float | None = None) -> Estimate | None:
        """At the newest odometry, or at a later moment without any."""
        if self._track is None or self.tracker is None:
            return None
        now = self._track.latest.stamp if now is None else now
        if self._estimate is None or self._estimate.stamp != now:
            pose, covariance = self.tracker.estimate_at(self._track.latest, now - self._track.latest.stamp)
            if self.relocalizer and not self.state.is_usable:
                covariance += self.relocalizer.hypotheses.spread_about(pose, self._track.latest)
            self._estimate = Estimate(now, pose, covariance, self._track.message.pose)
        return self._estimate

    def add_odometry(self, message: Odometry) -> None:
        self._estimate = None
        if self._track is None:
            self._track = OdometryTrack(message, self.parameters.odometry.source)
            self.started_at = self.echo_at = message.stamp
        else:
            self._track.add(message)
            self._tidy(self._track, message.stamp)

    def add_range(self, reading: Range | Scan, now: float) -> bool:
        """Returns false if there is no odometry for the reading's stamp. A scan can do without."""
        track, self._estimate = self._track, None
        if track is None or reading.stamp < self.started_at:
            return False
        if reading.stamp > track.latest.stamp:
            if isinstance(reading, Range):
                return False
            track.coast(reading.stamp)
            self._tidy(track, reading.stamp)
        is_empty = not (len(reading.ranges) if isinstance(reading, Scan) else reading.max_range)
        if self.walls and not is_empty and reading.stamp >= self._placed_at:
            self._process(self.walls, track, track.at(reading.stamp), reading, now)
        return True

    def add_fix(self, fix: PoseFix) -> None:
        """A source that is left out still counts as evidence, since it may be the only one that is right."""
        if self._track is None or fix.stamp < max(self.started_at, self._placed_at):
            return
        sample, self._estimate = self._track.at(fix.stamp), None
        if self.tracker:
            self._monitor(
                self.tracker.add_fix(sample, fix, self.monitor.is_used(fix.frame)), self.latest.stamp
            )
        if self.relocalizer and self.relocalizer.add_fix(sample, fix, self._pose_at(sample)):
            self._review(self.relocalizer)
            self.was_given |= fix.has_heading and self.state is State.CONFIRMED

    def work_in_background(self) -> None:
        """Start the searches that are due, and give those that are running a slice of time."""
        jobs, track = self._budget.jobs, self._track
        if self._search is None or track is None:
            return
        if self.relocalizer and 'search' not in jobs and (job := self.relocalizer.next_search()):
            jobs['search'] = job
        if 'setup' not in jobs and (
            job := self.setup.next_test(track, self._search, self.parameters, self.state.is_usable)
        ):
            jobs['setup'] = job
        was_searching = 'search' in jobs
        self._budget.work(track.latest.stamp)
        if self.relocalizer and was_searching and 'search' not in jobs:
            self._review(self.relocalizer)

    def set_pose(
        self,
        pose: Pose,
        covariance: np.ndarray | None,
        stamp: float | None = None,
        calibration: Calibration | None = None,
        is_stale: bool = False,
    ) -> None:
        """A stale pose has no head start, as the robot may have been moved to a place that looks alike."""
        parameters, initial = self.parameters, self.parameters.initial_pose
        if stamp is not None and self._track:
            pose = compose(pose, self._track.at(stamp).step_to(self.latest)[:3])
        if calibration:
            scale, turn_scale, veer, *_ = calibration
            odometry = replace(parameters.odometry, distance_scale=scale, turn_scale=turn_scale, veer=veer)
            parameters = replace(parameters, odometry=odometry)
        if covariance is None:
            covariance = np.diag([initial.sigma, initial.sigma, initial.yaw_sigma]) ** 2
        self.tracker, self.monitor = (
            Tracker(parameters, self.latest, pose, covariance),
            Monitor(parameters.snis),
        )
        self._forget_last_pose(was_given=True)
        self.setup.give(self.latest, pose)
        self._is_untested, self._probation = not is_stale, -inf
        self._handle(Event.POSE_GIVEN)
        self._restart_relocalizer(0.0 if is_stale else HEAD_START)

    def search(self) -> None:
        self._handle(Event.SEARCH_REQUESTED)
        self._restart_relocalizer()

    def set_parameters(self, parameters: Parameters) -> None:
        self._lines, self._estimate = named_walls(parameters, self.walls), None
        if parameters.snis != self.parameters.snis:
            self.monitor = Monitor(parameters.snis)
        if parameters.sensors != self.parameters.sensors:
            self._restart_setup_check()
        self.parameters = parameters
        if self.tracker:
            self.tracker.parameters = parameters

    def set_map(self, walls: WallIndex) -> None:
        """Keep the pose. It must be confirmed again, unless the map is nearly the same around the robot."""
        self._lines, old = named_walls(self.parameters, walls), self.walls
        self.walls, self._search = walls, MapSearch(walls)
        self._restart_setup_check()
        if old and self.tracker and not walls.resembles(old, complex(*pose_of(self.tracker.state)[:2])):
            self.tracker.relocate(
                self.tracker.sample, pose_of(self.tracker.state), self.tracker.state.covariance[:3, :3]
            )
            self._forget_last_pose(self.was_given)
            self._handle(Event.MAP_CHANGED)
        if self.state is not State.CONFIRMED:
            self._restart_relocalizer(HEAD_START * self.state.is_usable)

    def _process(
        self, walls: WallIndex, track: OdometryTrack, sample: Sample, reading: Range | Scan, now: float
    ) -> None:
        tracker, line = self.tracker, self._lines.get(reading.frame)
        is_used, beams, residual = self.monitor.is_used(reading.frame), None, None
        if isinstance(reading, Range):
            residual = tracker.add_range(walls, line, sample, reading, is_used) if tracker else None
        elif tracker is None or tracker.is_due(walls, sample, reading):
            beams = self.deskewer.beams(walls, reading, track, tracker)
            residual = tracker.add_scan(walls, sample, reading, beams, is_used) if tracker else None
        else:
            self.echo_at = now
            return
        if residual:
            self._monitor(residual, now)
        if line:
            self._accept_named_walls(now)
        elif not (residual and residual.is_frozen):
            self._weigh(sample, reading, beams)

    def _monitor(self, residual: Residual, now: float) -> None:
        assert self.tracker
        correction = residual.correction
        self.corrections.append(correction)
        if (residual.hit_share or not residual.is_silence) and not residual.is_fix:
            self.echo_at = now
        self.monitor.add(residual, now, self.state.is_usable)
        if correction.used and self.state is not State.GIVEN:
            self.odometry_check.add(self.tracker.sample, self.tracker.state, self.parameters.odometry)
        if correction.nis > correction.dof and self.state.is_usable and self.monitor.is_breached:
            self._handle(Event.SNIS_BREACHED)

    def _accept_named_walls(self, now: float) -> None:
        """A named wall has no look-alike, so a pose that fits all of them well needs no search."""
        if self.state is not State.CONFIRMED and self.tracker and now >= self.started_at + _ROLL_CALL:
            sensors = self.monitor.sensors.items()
            fits = all(frame in self._lines and each.recent and each.recent[0][2] for frame, each in sensors)
            if fits and 2 * self.monitor.test[0] < self.monitor.test[1]:
                self._forget_last_pose(self.was_given)
                self._handle(Event.POSE_ACCEPTED)

    def _weigh(self, sample: Sample, reading: Range | Scan, beams: Beams | None) -> None:
        """Pass a reading to the check of the set-up, and to relocalization."""
        relocalizer, tracker = self.relocalizer, self.tracker
        if lidar := tracker and beams and tracker.lidars[reading.frame]:
            # A slip is no sign of a mistake in a set-up that has proved itself.
            is_suspect = lidar.is_slipping(sample) and bool(self.setup.mistake or not self.setup.is_proven)
            is_opposed = any(each.cusum > 1 for each in self.monitor.sensors.values())
            self._is_lidar_troubled = lidar.is_poor or is_suspect or is_opposed
        is_troubled = (
            self._is_lidar_troubled
            or bool(self.odometry_check.complaint)
            or self.state in (State.DOUBTED, State.LOST)
            or bool(relocalizer and relocalizer.hypotheses.best < 0)
        )
        if self.setup.watch(sample, reading, self.monitor.left_out, is_troubled):
            self.setup.add(Measurement(sample, reading, beams, self._pose_at(sample)))
        # Beside a lidar, ranges would only blur the evidence.
        is_outclassed = not beams and tracker and tracker.has_lidar(sample)
        if relocalizer and self.monitor.is_used(reading.frame) and not is_outclassed:
            relocalizer.keyframes.add(
                sample, reading, beams, tracker.p_specular(reading.frame) if tracker else 1.0
            )
            if relocalizer.is_keyframe_due(sample):
                relocalizer.update(sample, self._pose_at(sample))
                self._review(relocalizer)

    def _review(self, relocalizer: Relocalizer) -> None:
        """Act on the hypothesis test: reject the tracked pose, move the tracker, or accept the pose."""
        hypotheses, is_decided, self._estimate = relocalizer.hypotheses, relocalizer.is_decided, None
        tracked = self._pose_at(hypotheses.sample)
        odds = hypotheses.log_odds_at(tracked) if tracked else -inf
        # A robot that is driving is stopped for a challenger only once that is certain.
        challenger = hypotheses.best if is_decided or not self.state.is_usable else -inf
        if odds < max(challenger, 0.0) - SPRT_THRESHOLD and self.state in (State.GIVEN, State.DOUBTED):
            self._handle(Event.POSE_REJECTED)
            return  # The loss is reported before the pose jumps.
        if odds < hypotheses.best:
            if not (
                odds < hypotheses.best - 1
                if self.state is State.SEARCHING
                else is_decided and self.parameters.recover
            ):
                return
            self._follow_best(relocalizer, tracked)
        fits = self.state is State.GIVEN or hypotheses.misfit < _MAX_MISFIT
        is_accepted = (is_decided and fits) or (relocalizer.is_unopposed and not self.monitor.is_breached)
        # A few ranges can win the test by luck, so they end a doubt only once SNIS agrees.
        if self.state is State.DOUBTED and self.tracker and not self.tracker.has_lidar(self.latest):
            is_accepted &= not self.monitor.is_breached
        if self.odometry_check.complaint and self.latest.travelled < self._probation:
            self._probation = self.latest.travelled + MIN_TRAVEL
        if is_accepted and self.latest.travelled >= self._probation:
            self._handle(Event.POSE_ACCEPTED)

    def _follow_best(self, relocalizer: Relocalizer, tracked: Pose | None) -> None:
        sample, places, relocalizer.tracked = (
            relocalizer.hypotheses.sample,
            relocalizer.hypotheses.places,
            None,
        )
        pose, covariance = places.pose(0), places.covariances[0]
        # A given pose that is wrong in its heading alone may be right, and the sensor turned. Driving tells.
        x, y, turn = between(tracked or pose, pose)
        if self._is_untested and hypot(x, y) < 2 * SAME_PLACE and abs(turn) > SAME_PLACE:
            self._probation = self.latest.travelled + MIN_TRAVEL
        self.tracker = self.tracker or Tracker(self.parameters, sample, pose, covariance)
        self.tracker.relocate(sample, pose, covariance)
        self._forget_last_pose(was_given=False)

    def _handle(self, event: Event) -> None:
        """The one place where the state changes."""
        was, self.state, self._estimate = self.state, next_state(self.state, event), None
        if self.tracker:
            self.tracker.is_confirmed = self.tracker.is_learning = self.state is State.CONFIRMED
            self.tracker.is_usable = self.state.is_usable
        if self.state is State.CONFIRMED:
            self.relocalizer, self._is_untested, self._confirmed_at = None, False, self.latest.stamp
            self._budget.jobs.pop('search', None)
            if not was.is_usable:
                self.monitor.clear()
        elif was is State.CONFIRMED:
            self.is_relapse = self.latest.stamp < self._confirmed_at + _RELAPSE_SECONDS
            self._restart_relocalizer(HEAD_START)
        elif self.state is State.LOST and self.relocalizer:
            self.relocalizer.hypotheses.incumbent = None
            self.setup.suspect()

    def _pose_at(self, sample: Sample) -> Pose | None:
        return self.tracker.pose_at(sample) if self.tracker else None

    def _restart_relocalizer(self, head_start: float = 0.0) -> None:
        self._budget.jobs.pop('search', None)
        if self._search:
            pose, covariance = self.tracker.estimate_at(self.latest) if self.tracker else (None, np.eye(3))
            self.relocalizer = Relocalizer(
                self._search, Hypotheses(self.latest, pose, covariance, head_start)
            )

    def _restart_setup_check(self) -> None:
        self.setup.start_afresh()
        self._budget.jobs.pop('setup', None)

    def _forget_last_pose(self, was_given: bool) -> None:
        """The pose has jumped, so what was held against the last one no longer counts."""
        self.monitor.clear()
        self._is_untested &= was_given
        self.odometry_check, self.was_given, self._placed_at = OdometryCheck(), was_given, self.latest.stamp

    def _tidy(self, track: OdometryTrack, stamp: float) -> None:
        """Forget the odometry that no late reading needs any more."""
        if stamp < self._tidied_at + _TIDY_SECONDS:
            return
        self._tidied_at, horizon = stamp, stamp - self.parameters.history
        if self.tracker and (sample := track.at(horizon)).path > self.tracker.sample.path + _MAX_PREDICTION:
            self.tracker.predict(sample)
        track.forget_before(min(horizon, self.setup.needs_path_since(stamp) - self.parameters.history))
