"""The localizer: readings in, estimates and health out."""

from collections import Counter
from math import inf
from statistics import fmean

import numpy as np

from kalman_localization.geometry import Pose
from kalman_localization.localizer.bank import Bank, Hypothesis
from kalman_localization.localizer.belief import Belief, state_at
from kalman_localization.localizer.diagnosis import Symptoms, diagnose
from kalman_localization.localizer.monitor import Monitor
from kalman_localization.localizer.odometry_noise import OdometryNoise
from kalman_localization.localizer.odometry_track import OdometryTrack, Sample
from kalman_localization.localizer.outputs import (
    Calibration,
    Correction,
    Estimate,
    Health,
    Rival,
    SensorStatus,
)
from kalman_localization.localizer.projection import Projection
from kalman_localization.localizer.recovery import Recovery
from kalman_localization.localizer.sequencer import Sequencer
from kalman_localization.localizer.timeline import Timeline
from kalman_localization.localizer.tracker import Event, Tracker
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.readings import Odometry, Range, Reading, Scan
from kalman_localization.models.scan_match import Beams
from kalman_localization.parameters import Parameters, Sensor

_LONGEST_STEP = 0.25
"""The filter is moved on at least this often along the path (m + rad), so that its steps stay nearly straight."""
_LEAST_SIGMAS = np.array([0.02, 0.02, 0.01])
_MOST_SIGMAS = np.array([100.0, 100.0, 2.0])
"""The bounds on a given pose's uncertainty."""


class Localizer:
    """Tracks a robot on a map. It has no clock: time is what the stamps say. Not thread-safe."""

    def __init__(self, parameters: Parameters, walls: WallIndex | None = None) -> None:
        self.restarts = 0
        """How often the stamps have gone back, as when a bag loops."""
        self._parameters = parameters
        self._tracker = Tracker(parameters, walls)
        self._sequencer = Sequencer(parameters, self._on_odometry, self._on_range, self._on_restart)
        self._unmounted: frozenset[str] = frozenset()
        self._idle = 0.0
        self._corrections: list[Correction] = []
        self._begin()

    def add(self, reading: Reading) -> list[Correction]:
        """Take in a reading, in any order. Returns the corrections that it led to."""
        self._corrections, self._idle = [], 0.0
        if isinstance(reading, Odometry):
            self._sequencer.add_odometry(reading)
        else:
            self._sequencer.add_range(_adjusted(reading, self._parameters.sensor(reading.frame)))
        if self._track and (
            found := self._recovery.work(self._timeline.head, self._track.latest, self._tracker)
        ):
            self._replace_bank(found.predicted(self._track.latest, self._parameters.odometry).bank)
        return self._corrections

    def idle(self, seconds: float) -> None:
        """Say that no reading of any kind has arrived for this long."""
        self._idle = seconds

    def set_map(self, walls: WallIndex) -> None:
        """Keep the pose, and compare the ranges with this map from now on."""
        self._tracker = Tracker(self._parameters, walls)
        self._recovery.forget_map()

    def set_pose(self, pose: Pose, covariance: np.ndarray | None = None) -> None:
        """Put the robot here, now."""
        if covariance is None:
            initial = self._parameters.initial_pose
            covariance = np.diag([initial.sigma, initial.sigma, initial.yaw_sigma]) ** 2
        self._recovery = Recovery(trusted=True)
        self._replace_bank((Hypothesis(1.0, state_at(pose, _bounded(covariance), self._parameters)),))

    def search(self) -> None:
        """Look for the robot on the whole map."""
        self._recovery.search()

    def set_parameters(self, parameters: Parameters) -> None:
        """Change the live parameters."""
        self._tracker = Tracker(parameters, self._tracker.walls)
        if parameters.snis != self._parameters.snis:
            self._monitor = Monitor(parameters)
        self._parameters = self._sequencer.parameters = self._monitor.parameters = parameters
        self._projection = None

    def set_unmounted(self, frames: frozenset[str]) -> None:
        """Say which sensors' messages are waiting for a mount."""
        self._unmounted = frames

    @property
    def stamp(self) -> float | None:
        """The newest odometry's; or, while that is silent, the newest range's."""
        return self._sequencer.now

    @property
    def estimate(self) -> Estimate | None:
        """None until there are odometry and a pose."""
        if self._track is None or not self._timeline.head.bank:
            return None
        if self._projection is None or self._projection.belief is not self._timeline.head:
            self._projection = Projection(self._timeline.head, self._parameters)
        assert self._sequencer.now is not None
        return self._projection.to(self._track, self._sequencer.now)

    @property
    def health(self) -> Health:
        estimate = self.estimate
        return diagnose(
            Symptoms(
                self._tracker.walls is not None,
                self._unmounted,
                self._idle,
                self._started,
                self._echo_at,
                self._sequencer,
                self._monitor,
                self._recovery,
                self._timeline.head,
                estimate.covariance if estimate else None,
            )
        )

    @property
    def calibration(self) -> Calibration:
        belief, odometry = self._timeline.head, self._parameters.odometry
        terms = belief.bank[0].state.mean[3:6].tolist() if belief.bank else []
        scale, turn_scale, veer = terms or (odometry.distance_scale, odometry.turn_scale, odometry.veer)
        return Calibration(scale, turn_scale, veer, *belief.odometry_noise.sigmas(odometry))

    @property
    def sensors(self) -> dict[str, SensorStatus]:
        records = self._timeline.head.sensors
        return {
            frame: SensorStatus(
                sensor.snis.snis,
                sensor.snis.threshold,
                fmean(sensor.qualities),
                frame not in records or records[frame].used,
            )
            for frame, sensor in self._monitor.sensors.items()
        }

    @property
    def rivals(self) -> list[Rival]:
        """Every hypothesis, the likeliest first."""
        return [Rival(h.weight, h.pose, h.state.covariance[:3, :3]) for h in self._timeline.head.bank]

    @property
    def dropped(self) -> Counter[str]:
        """How many readings could not be used, by reason."""
        return self._sequencer.dropped

    def _begin(self) -> None:
        self._track: OdometryTrack | None = None
        self._timeline = Timeline(Belief(Sample(-inf), (), OdometryNoise(), {}))
        self._projection: Projection | None = None
        self._monitor = Monitor(self._parameters)
        self._recovery = Recovery(trusted=False)
        self._stepped_at, self._started, self._echo_at = 0.0, inf, inf
        initial = self._parameters.initial_pose
        if (initial.x, initial.y, initial.yaw) != (None, None, None):
            self.set_pose((initial.x or 0.0, initial.y or 0.0, initial.yaw or 0.0))

    def _on_restart(self) -> None:
        self.restarts += 1
        self._begin()

    def _on_odometry(self, message: Odometry) -> None:
        if self._track is None:
            self._track = OdometryTrack(message, self._parameters.odometry.source)
            self._timeline = Timeline(self._timeline.head._replace(sample=self._track.latest))
            self._started = self._echo_at = message.stamp
            return
        previous = self._track.latest
        self._track.add(message)
        if previous.path - self._stepped_at > _LONGEST_STEP:
            self._stepped_at = previous.path
            self._timeline.insert(Event(previous), self._tracker)
        if int(message.stamp) != int(previous.stamp):
            horizon = previous.stamp - self._parameters.history
            self._track.forget_before(horizon)
            self._timeline.forget_before(horizon)

    def _on_range(self, reading: Range | Scan) -> None:
        track, now = self._track, self._sequencer.now
        if track is None or now is None or reading.stamp < self._timeline.start:
            self.dropped['range with no odometry for its stamp'] += 1
            return
        if isinstance(reading, Scan) and not len(reading.ranges):
            return
        if isinstance(reading, Scan) or reading.distance < inf:
            self._echo_at = now
        if reading.stamp > track.latest.stamp:
            if isinstance(reading, Range):
                self.dropped['range with no odometry for its stamp'] += 1
                return
            track.coast(reading.stamp)
        sample, beams = track.at(reading.stamp), None
        if isinstance(reading, Scan):
            beams = Beams.of(reading, lambda delay: sample.step_to(track.at(sample.stamp + delay))[:3])
        event = Event(sample, reading, beams)
        self._recovery.searcher.remember(event)
        outcome = self._timeline.insert(event, self._tracker)
        if outcome and outcome.correction.dof:
            self._monitor.add(outcome, self._timeline.head, now)
            self._recovery.review(self._timeline.head, outcome, self._parameters.recover)
            self._corrections.append(outcome.correction)

    def _replace_bank(self, bank: Bank) -> None:
        sample = self._track.latest if self._track else self._timeline.head.sample
        self._timeline.insert(Event(sample, bank=bank), self._tracker)
        self._monitor = Monitor(self._parameters)


def _adjusted(reading: Range | Scan, sensor: Sensor) -> Range | Scan:
    """Without the sensor's known errors. A sweep is dated by its last beam, so that odometry covers all of it."""
    stamp = reading.stamp + sensor.time_offset
    if isinstance(reading, Range):
        if sensor.bias or sensor.time_offset:
            return reading._replace(stamp=stamp, distance=reading.distance - sensor.bias)
        return reading
    reading = reading._replace(stamp=stamp, ranges=reading.ranges - sensor.bias)
    if reading.delays is None or not len(reading.delays):
        return reading
    sweep = float(reading.delays.max())
    return reading._replace(stamp=stamp + sweep, delays=reading.delays - sweep)


def _bounded(covariance: np.ndarray) -> np.ndarray:
    """A positive covariance of a sensible size, as near to the given one as may be."""
    scaled = np.clip(np.nan_to_num(covariance), -1e6, 1e6) / np.outer(_LEAST_SIGMAS, _LEAST_SIGMAS)
    values, axes = np.linalg.eigh((scaled + scaled.T) / 2)
    floored = (axes * np.maximum(values, 1.0)) @ axes.T * np.outer(_LEAST_SIGMAS, _LEAST_SIGMAS)
    shrink = np.minimum(_MOST_SIGMAS / np.sqrt(floored.diagonal()), 1.0)
    return floored * np.outer(shrink, shrink)
