"""One unbroken stretch of time: the filter, the monitor and the search, fed with readings on one clock."""

from collections import defaultdict
from dataclasses import replace
from math import inf

import numpy as np

from kalman_localization.geometry import Pose, compose
from kalman_localization.localizer.bank import Bank, Hypothesis, widened
from kalman_localization.localizer.belief import Belief, Outcome, state_at
from kalman_localization.localizer.monitor import Monitor
from kalman_localization.localizer.odometry_noise import OdometryNoise
from kalman_localization.localizer.ordering.odometry_track import OdometryTrack, Sample
from kalman_localization.localizer.outputs import Calibration, Correction, Estimate
from kalman_localization.localizer.projection import Projection
from kalman_localization.localizer.recovery import Recovery
from kalman_localization.localizer.sweeps import Sweep
from kalman_localization.localizer.timeline import Timeline
from kalman_localization.localizer.tracker import Event, Tracker
from kalman_localization.models.readings import Odometry, Range, Scan

_TIDY_EVERY, _LONGEST_STEP = 0.5, 0.5
"""Every so many seconds, a filter that has had no range for this much path (m + rad) is moved on without."""
_NEW_MAP = (0.1, 0.03)
"""A new map of the same building may lie this far (m, rad) from the old one."""


class Drive:
    def __init__(self, tracker: Tracker) -> None:
        self.tracker = tracker
        self.monitor = Monitor(tracker.parameters)
        self.recovery = Recovery(trusted=False)
        self.corrections: list[Correction] = []
        """For the caller to take away."""
        self.started = self.echo_at = inf
        """The stamps of the first odometry, and of the last time that any sensor saw anything."""
        self._track: OdometryTrack | None = None
        self._timeline = Timeline(Belief(Sample(-inf), (), OdometryNoise(), {}))
        self._sweeps: defaultdict[str, Sweep] = defaultdict(Sweep)
        self._projection: Projection | None = None
        self._tidied_at = self._placed_at = -inf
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
            self._projection = Projection(belief, self.tracker.parameters)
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
        track, is_scan = self._track, isinstance(reading, Scan)
        if (
            track is None
            or reading.stamp < self._timeline.start.stamp
            or (reading.stamp > track.latest.stamp and not is_scan)
        ):
            return False
        beams = None
        if isinstance(reading, Scan):
            if not len(reading.ranges):
                return True
            if reading.stamp > track.latest.stamp:
                track.coast(reading.stamp)
                self._tidy(reading.stamp)
            sweep = self._sweeps[reading.frame]
            sweep.compare(reading, track, self.belief, self.tracker)
            beams = sweep.beams(reading, track)
        if isinstance(reading, Scan) or reading.distance < inf:
            self.echo_at = now
        event = Event(
            track.at(reading.stamp), reading, beams, None, self.monitor.wrong_odometry.active(now, 0.5)
        )
        self.recovery.searcher.remember(event)
        self._apply(event, now)
        return True

    def search_a_little(self) -> None:
        """If a search is due or running."""
        if self._track and (found := self.recovery.work(self.belief, self._track.latest, self.tracker)):
            self._place(found)

    def set_pose(
        self,
        pose: Pose,
        covariance: np.ndarray | None,
        stamp: float | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        parameters = self.tracker.parameters
        if stamp is not None and self._track:
            pose = compose(pose, self._track.at(stamp).step_to(self._track.latest)[:3])
        if calibration:
            terms = dict(zip(('distance_scale', 'turn_scale', 'veer'), calibration, strict=False))
            parameters = replace(parameters, odometry=replace(parameters.odometry, **terms))
        if covariance is None:
            initial = parameters.initial_pose
            covariance = np.diag([initial.sigma, initial.sigma, initial.yaw_sigma]) ** 2
        self.recovery = Recovery(trusted=True)
        self._replace_bank((Hypothesis(1.0, state_at(pose, covariance, parameters)),))

    def set_tracker(self, tracker: Tracker) -> None:
        """Go on with other parameters, or another map."""
        old, self.tracker, self._projection = self.tracker, tracker, None
        if tracker.parameters.snis != old.parameters.snis:
            self.monitor.restart_snis(tracker.parameters.snis)
        self.monitor.parameters = tracker.parameters
        if old.walls and tracker.walls is not old.walls:
            self.recovery.forget_map()
            bank = tuple(Hypothesis(weight, widened(state, *_NEW_MAP)) for weight, state in self.belief.bank)
            self._place(self.belief._replace(bank=bank))

    def _apply(self, event: Event, now: float) -> None:
        for outcome in self._timeline.insert(event, self.tracker):
            if outcome.correction.dof and outcome.correction.stamp >= self._placed_at:
                self._review(outcome, now)

    def _review(self, outcome: Outcome, now: float) -> None:
        self.monitor.add(outcome, self.belief, now)
        self.recovery.review(self.belief, outcome, self.tracker.parameters.recover)
        self.corrections.append(outcome.correction)

    def _place(self, belief: Belief) -> None:
        """Go on from the hypotheses of a belief about an earlier moment."""
        if self._track:
            belief = belief.predicted(self._track.latest, self.tracker.parameters.odometry)
        self._replace_bank(belief.bank)

    def _replace_bank(self, bank: Bank) -> None:
        sample = self._track.latest if self._track else self.belief.sample
        self._timeline.insert(Event(sample, bank=bank), self.tracker)
        self.monitor, self._placed_at = Monitor(self.tracker.parameters), sample.stamp

    def _tidy(self, stamp: float) -> None:
        """Forget what no late reading can change any more."""
        if not self._track or stamp < self._tidied_at + _TIDY_EVERY:
            return
        self._tidied_at, horizon = stamp, min(stamp - self.tracker.parameters.history, self._track.settled)
        self._timeline.forget_before(horizon)
        sample = self._track.at(horizon)
        if sample.path > self._timeline.start.path + _LONGEST_STEP:
            self._apply(Event(sample), stamp)
        self._track.forget_before(horizon)
