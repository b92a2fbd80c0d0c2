"""One unbroken stretch of time: readings flow through tracking to the evidence and the monitor.

The search is the one way back: a place that has beaten the tracked pose is given to tracking in its stead.
"""

from dataclasses import replace
from math import inf

import numpy as np

from kalman_localization.geometry import Pose, compose
from kalman_localization.localizer.budget import Budget, Job
from kalman_localization.localizer.calibration.deskewing import Sweeps
from kalman_localization.localizer.calibration.rerun import Sighting
from kalman_localization.localizer.calibration.setup_check import SetupCheck
from kalman_localization.localizer.integrity.monitor import Monitor
from kalman_localization.localizer.integrity.states import Clues, Query, Standing, Trust
from kalman_localization.localizer.ordering.odometry_track import OdometryTrack, Sample
from kalman_localization.localizer.outputs import Calibration, Correction, Estimate
from kalman_localization.localizer.relocalization.correlation import CoarseSearch
from kalman_localization.localizer.relocalization.search import find_places
from kalman_localization.localizer.tracking.bank import Hypothesis, widened
from kalman_localization.localizer.tracking.belief import Belief, state_at
from kalman_localization.localizer.tracking.estimators import Estimator
from kalman_localization.localizer.tracking.odometry_noise import OdometryNoise
from kalman_localization.localizer.tracking.pacing import is_due
from kalman_localization.localizer.tracking.projection import Projection
from kalman_localization.localizer.tracking.sensors import dissent, is_odd_one_out
from kalman_localization.localizer.tracking.timeline import Timeline
from kalman_localization.localizer.tracking.tracker import Event, Tracker
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.readings import Odometry, Range, Scan

_TIDY_EVERY, _LONGEST_STEP = 0.5, 0.5
"""Every so many seconds, a filter that has had no range for this much path (m + rad) is moved on without."""
_HANDOVER = (0.1, 0.05)
"""How far (m, rad) a pose may be off that a search has found, or that was tracked on another map."""
_ROLL_CALL = 0.5
"""Most sensors have been heard this many seconds after the first odometry."""


class Pipeline:
    def __init__(self, tracker: Tracker, sweeps: Sweeps) -> None:
        self.tracker = tracker
        self.trust = Trust(tracker.parameters.recover)
        self.monitor = Monitor(tracker.parameters)
        self.sweeps, self.setup = sweeps, SetupCheck()
        self.corrections: list[Correction] = []
        """For the caller to take away."""
        self.started = self.echo_at = inf
        """The stamps of the first odometry, and of the last echo or silence that the map explains."""
        self._budget, self._coarse = Budget(), CoarseSearch(tracker.walls) if tracker.walls else None
        self._track: OdometryTrack | None = None
        self._timeline = Timeline(Belief(Sample(-inf), (), OdometryNoise(), {}))
        self._projection: Projection | None = None
        self._tidied_at = self._placed_at = -inf
        self._has_only_named_walls = True
        """Whether every sensor heard so far is bound to one."""
        self._had_lidar = False
        """Whether, at the last reading, there was one that had not been outvoted."""
        if pose := tracker.parameters.initial_pose.pose:
            self.set_pose(pose, None)

    @property
    def belief(self) -> Belief:
        return self._timeline.head

    def estimate(self, now: float | None = None) -> Estimate | None:
        """At the newest odometry, or at a later moment without any."""
        belief = self._timeline.head
        if self._track is None or not belief.bank:
            return None
        if self._projection is None or self._projection.belief is not belief:
            self._projection = Projection(belief, self.tracker.parameters, self.trust.spread)
        return self._projection.to(self._track, self._track.latest.stamp if now is None else now)

    def add_odometry(self, message: Odometry) -> None:
        if self._track is None:
            self._track = OdometryTrack(message, self.tracker.parameters.odometry.source)
            self._timeline = Timeline(self.belief._replace(sample=self._track.latest))
            self.started = self.echo_at = message.stamp
            return
        self._track.add(message)
        self._tidy(message.stamp)

    def add_range(self, reading: Range | Scan, now: float) -> bool:
        """False if there is no odometry for the reading's stamp. A scan can do without."""
        track, walls, is_late = self._track, self.tracker.walls, reading.stamp < self._timeline.start.stamp
        if track is None or is_late or (reading.stamp > track.latest.stamp and isinstance(reading, Range)):
            return False
        if isinstance(reading, Scan) and not len(reading.ranges):
            return True
        if isinstance(reading, Scan) or reading.distance < inf:
            self.echo_at = now
        if reading.stamp > track.latest.stamp:
            track.coast(reading.stamp)
            self._tidy(reading.stamp)
        sample = track.at(reading.stamp)
        if walls and is_due(self.belief, sample, reading, walls, self.tracker.parameters):
            beams = (
                self.sweeps.beams(reading, track, self.belief, self.tracker)
                if isinstance(reading, Scan)
                else None
            )
            jolt = self._follow(Event(sample, reading, beams), now)
            if sample.stamp >= self._placed_at:
                self._witness(Sighting(sample, reading, beams, self._pose_at(sample)), walls, jolt, now)
        return True

    def search_a_little(self) -> None:
        """Start the searches that are due, and give those that run a slice of time."""
        budget, coarse, track = self._budget, self._coarse, self._track
        if coarse is None or track is None:
            return
        if not budget.is_running('places') and (query := self.trust.query()):
            budget.start('places', self._search(coarse, query))
        if not budget.is_running('setup') and (
            job := self.setup.examination(track, coarse, self.tracker.parameters, self.trust.standing.usable)
        ):
            budget.start('setup', job)
        budget.work(track.latest.stamp)

    def set_pose(
        self,
        pose: Pose,
        covariance: np.ndarray | None,
        stamp: float | None = None,
        calibration: Calibration | None = None,
        is_stale: bool = False,
    ) -> None:
        parameters = self.tracker.parameters
        if stamp is not None and self._track:
            pose = compose(pose, self._track.at(stamp).step_to(self._track.latest)[:3])
        if calibration:
            scale, turn_scale, veer, *_ = calibration
            odometry = replace(parameters.odometry, distance_scale=scale, turn_scale=turn_scale, veer=veer)
            parameters = replace(parameters, odometry=odometry)
        if covariance is None:
            initial = parameters.initial_pose
            covariance = np.diag([initial.sigma, initial.sigma, initial.yaw_sigma]) ** 2
        self._place(self._now, state_at(pose, covariance, parameters))
        self.trust.give(self._now, pose, covariance, is_stale)
        self.setup.give(self._now, pose)

    def search(self) -> None:
        self.trust.withdraw(self._now)
        self._budget.cancel('places')

    def set_tracker(self, tracker: Tracker) -> None:
        """Go on with other parameters, or another map."""
        old, self.tracker, self._projection = self.tracker, tracker, None
        if tracker.parameters.snis != old.parameters.snis:
            self.monitor.restart_snis(tracker.parameters.snis)
        self.monitor.parameters, self.trust.recover = tracker.parameters, tracker.parameters.recover
        if tracker.parameters.sensors != old.parameters.sensors:
            self.setup.start_afresh()
            self._budget.cancel('setup')
        if tracker.walls and tracker.walls is not old.walls:
            self._budget, self._coarse = Budget(), CoarseSearch(tracker.walls)
            self.setup.start_afresh()
            if old.walls and self.belief.bank:
                self._place(self.belief.sample, widened(self.belief.bank[0].state, *_HANDOVER))
                self.trust.doubt(self._now)

    @property
    def _now(self) -> Sample:
        return self._track.latest if self._track else self.belief.sample

    def _pose_at(self, sample: Sample) -> Pose | None:
        at, bank, *_ = self.belief
        if not bank:
            return None
        return bank[0].pose if at is sample else compose(bank[0].pose, at.step_to(sample)[:3])

    def _follow(self, event: Event, now: float) -> float:
        """Pass an event to tracking, and what is left of it to the monitor. Returns the largest jolt."""
        jolt = 0.0
        for residual in self._timeline.insert(event, self.tracker):
            correction = residual.correction
            if not correction.dof:
                self.echo_at = now if residual.is_silence_due else self.echo_at
            elif correction.stamp >= self._placed_at:
                self.monitor.add(residual, self.belief, now)
                self.corrections.append(correction)
                jolt = max(jolt, residual.jolt)
        return jolt

    def _witness(self, sighting: Sighting, walls: WallIndex, jolt: float, now: float) -> None:
        """Pass a reading to the evidence, and to the check of the set-up."""
        (sample, reading, beams, pose), sensors, trust = sighting, self.belief.sensors, self.trust
        if reading.frame in self.tracker.lines:
            fits = self.corrections and self.corrections[-1].accepted.all()
            if fits and self._has_only_named_walls and now >= self.started + _ROLL_CALL:
                trust.vouch()
            return
        self._doubt_if_witnesses_change(sample)
        on_walls = (
            self.monitor.sensors[reading.frame].accepted[-1] if reading.frame in self.monitor.sensors else 0.0
        )
        left_out = next((frame for frame, each in sensors.items() if not (each.used or each.frozen)), '')
        troubled = not trust.fits or self.monitor.is_troubled(now)
        if trust.standing is Standing.LOST:
            self.setup.suspect()
        self.setup.add(sighting, left_out, troubled)
        if not is_odd_one_out(sensors, reading.frame, sample.stamp):
            trust.trail.add(sample, reading, beams)
        elif not jolt:  # Such a reading is no evidence, but its jolt may be the robot's.
            return
        latest = self.belief.sample if pose else self._now
        clues = Clues(jolt, dissent(sensors, sample.stamp), on_walls if beams else 0.0)
        trust.review(walls, latest, self._pose_at(latest), clues)
        self._follow_winner()

    def _doubt_if_witnesses_change(self, sample: Sample) -> None:
        """The pose must earn its trust again when named walls are no longer all that is measured.

        Likewise when single ranges outvote the last lidar, which they do long before they could notice that
        the robot has been carried.
        """
        has_lidar = any(each.is_lidar and (each.used or each.frozen) for each in self.belief.sensors.values())
        was_vouched_for = self._has_only_named_walls and self.trust.standing is Standing.TRUSTED
        if was_vouched_for or (self._had_lidar and not has_lidar):
            self.trust.doubt(sample)
        self._has_only_named_walls, self._had_lidar = False, has_lidar

    def _search(self, coarse: CoarseSearch, query: Query) -> Job:
        if found := (yield from find_places(coarse, query.view, query.tracked)):
            self.trust.enter(query, *found)
            self._follow_winner()

    def _follow_winner(self) -> None:
        contest = self.trust.contest
        if self.trust.overturn() and contest:
            state = state_at(contest.places.pose(0), contest.places.covariances[0], self.tracker.parameters)
            self._place(contest.sample, widened(state, *_HANDOVER))

    def _place(self, sample: Sample, state: Estimator) -> None:
        """Go on from this state at that moment."""
        belief = Belief(sample, (Hypothesis(1.0, state),), OdometryNoise(), {})
        bank = belief.predicted(self._now, self.tracker.parameters.odometry).bank
        self._timeline.insert(Event(self._now, bank=bank), self.tracker)
        self.monitor, self._placed_at = Monitor(self.tracker.parameters), self._now.stamp
        self._had_lidar = False
        self._budget.cancel('places')

    def _tidy(self, stamp: float) -> None:
        """Forget what no late reading can change any more."""
        if not self._track or stamp < self._tidied_at + _TIDY_EVERY:
            return
        history = self.tracker.parameters.history
        self._tidied_at, horizon = stamp, min(stamp - history, self._track.settled)
        self._timeline.forget_before(horizon)
        sample = self._track.at(horizon)
        if sample.path > self.belief.sample.path + _LONGEST_STEP:
            self._follow(Event(sample), stamp)
        self._track.forget_before(min(horizon, self.setup.needs_path_since(stamp) - history))
