"""The localizer: readings in, estimates and health out."""

from collections import Counter, deque
from math import hypot

import numpy as np

from kalman_localization.geometry import Pose, between, compose
from kalman_localization.localizer.calibration.deskewing import Deskewer
from kalman_localization.localizer.integrity.diagnosis import Symptoms, diagnose
from kalman_localization.localizer.integrity.states import State
from kalman_localization.localizer.ordering.sequencer import Sequencer
from kalman_localization.localizer.outputs import (
    Calibration,
    Correction,
    Estimate,
    Health,
    Rival,
    SensorStatus,
)
from kalman_localization.localizer.pipeline import Pipeline
from kalman_localization.localizer.tracking.lidar import CLUTTERED
from kalman_localization.localizer.tracking.odometry_noise import OdometryNoise
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.motion import CALIBRATION, pose_variances
from kalman_localization.models.readings import Odometry, PoseFix, Range, Reading, Scan
from kalman_localization.parameters import Parameters, Sensor

# A given pose is taken to be at least this uncertain (m, m, rad)...
_MIN_SIGMAS = np.sqrt(pose_variances(0.02, 0.01))
# ...and at most this uncertain.
_MAX_SIGMAS = np.sqrt(pose_variances(100.0, 2.0))
# The most that odometry moves from one message to the next (m, counting a radian as a metre).
_ONE_TICK = 0.15
# At most this many fixes wait for the odometry to reach their stamps.
_MAX_EARLY_FIXES = 100


class Localizer:
    """Tracks a robot on a map. It has no clock: time is what the stamps say. Not thread-safe."""

    def __init__(self, parameters: Parameters, walls: WallIndex | None = None) -> None:
        self.restarts = 0
        """How often the stamps have gone back, as when a bag loops."""
        self._sequencer = Sequencer(
            parameters, lambda message: self._pipeline.add_odometry(message), self._on_range, self._on_restart
        )
        self._pipeline = Pipeline(parameters, walls, Deskewer())
        self._unmounted: frozenset[str] = frozenset()
        self._idle = 0.0
        self._fixes: deque[PoseFix] = deque(maxlen=_MAX_EARLY_FIXES)
        self._health: Health | None = None
        self._held: tuple[Health, float] | None = None

    def add(self, reading: Reading) -> list[Correction]:
        """Take in a reading, in any order. Returns the corrections that it led to."""
        if isinstance(reading, Odometry):
            self._hold_alarm()
        self._pipeline.corrections, self._idle, self._health = [], 0.0, None
        if isinstance(reading, Odometry):
            self._sequencer.add_odometry(reading)
        else:
            self._sequencer.add_range(_adjusted(reading, self._sequencer.parameters.sensor(reading.frame)))
        self._release_fixes()
        self._pipeline.work_in_background()
        return self._pipeline.corrections

    def add_fix(self, fix: PoseFix) -> list[Correction]:
        """Take in an absolute fix. Its source may fall silent without an alarm, as a tag goes out of view."""
        self._pipeline.corrections, self._health = [], None
        self._fixes.append(fix)
        self._release_fixes()
        return self._pipeline.corrections

    def idle(self, seconds: float) -> None:
        """Say that no reading of any kind has arrived for this long."""
        self._idle, self._health = seconds, None

    def set_map(self, walls: WallIndex) -> None:
        """Keep the pose, and compare the ranges with this map from now on."""
        self._health = self._held = None
        self._pipeline.set_map(walls)

    def set_parameters(self, parameters: Parameters) -> None:
        """Change the live parameters."""
        self._health = self._held = None
        self._pipeline.set_parameters(parameters)
        self._sequencer.parameters = parameters

    def set_pose(
        self,
        pose: Pose,
        covariance: np.ndarray | None = None,
        stamp: float | None = None,
        calibration: Calibration | None = None,
        is_stale: bool = False,
    ) -> None:
        """Say where the robot is; or where it was at a recent `stamp`. The ranges have yet to confirm it.

        A pose `is_stale` if the robot may have been moved since.
        """
        self._health = self._held = None
        self._pipeline.set_pose(
            pose, None if covariance is None else _bounded(covariance), stamp, calibration, is_stale
        )

    def search(self) -> None:
        """Look for the robot on the whole map."""
        self._health = None
        self._pipeline.search()

    def set_unmounted(self, frames: frozenset[str]) -> None:
        """Say which sensors' messages are waiting for a mount."""
        self._unmounted, self._health = frames, None

    @property
    def stamp(self) -> float | None:
        """The newest odometry's; or, while that is silent, the newest range's."""
        return self._sequencer.now

    @property
    def estimate(self) -> Estimate | None:
        """None until there are odometry and a pose."""
        return self._pipeline.estimate(self._sequencer.now)

    @property
    def travelled(self) -> float:
        """The metres that odometry has reported since the stamps last began."""
        return self._pipeline.latest.travelled

    @property
    def is_placed(self) -> bool:
        """Whether the pose was given or has been confirmed, and has not been ruled out since."""
        return self._pipeline.state.is_usable

    @property
    def health(self) -> Health:
        """The level comes down only `alarm.hold` after its cause has gone, so that it does not flap."""
        health = self._diagnosis()
        held, stamp = self._held or (health, 0.0)
        is_held = (
            held.level > health.level
            and 0 <= (self.stamp or 0.0) - stamp <= self._sequencer.parameters.alarm.hold
        )
        return held._replace(snis=health.snis, threshold=health.threshold) if is_held else health

    @property
    def calibration(self) -> Calibration:
        tracker, odometry = self._pipeline.tracker, self._sequencer.parameters.odometry
        given = odometry.distance_scale, odometry.turn_scale, odometry.veer
        scale, turn_scale, veer, *_ = tracker.state.mean[CALIBRATION].tolist() if tracker else given
        noise = tracker.odometry_noise if tracker else OdometryNoise(0.0)
        return Calibration(scale, turn_scale, veer, *noise.sigmas(odometry))

    @property
    def sensors(self) -> dict[str, SensorStatus]:
        monitor = self._pipeline.monitor
        return {
            frame: sensor.status(monitor.settings.confidence) for frame, sensor in monitor.sensors.items()
        }

    @property
    def rivals(self) -> list[Rival]:
        """The tracked pose, and then the other places where the robot may be, the likeliest first."""
        estimate, relocalizer = self.estimate, self._pipeline.relocalizer
        if estimate is None or relocalizer is None:
            return [Rival(1.0, estimate.pose, estimate.covariance)] if estimate else []
        hypotheses = relocalizer.hypotheses
        places, weights = (
            hypotheses.places.predicted(hypotheses.sample.step_to(self._pipeline.latest)),
            hypotheses.probabilities,
        )
        rows = np.flatnonzero(~places.are_at(estimate.pose)).tolist()
        others = [Rival(weights.item(row), places.pose(row), places.covariances[row]) for row in rows]
        return [Rival(max(1 - float(weights[rows].sum()), 0.0), estimate.pose, estimate.covariance), *others]

    @property
    def notes(self) -> list[str]:
        """What is worth knowing, and is no alarm."""
        return [
            f'About {round(sensor.usual_clutter, 1):.0%} of what {frame!r} sees is not on the map. '
            'The rest fits'
            for frame, sensor in self._pipeline.monitor.sensors.items()
            if sensor.usual_clutter > CLUTTERED and self._pipeline.state is State.CONFIRMED
        ]

    def retimed(self, scan: Scan) -> Scan:
        """A scan as it came, with the timing of its sweep that has been found to be true."""
        return self._pipeline.deskewer.retimed(scan)

    @property
    def dropped(self) -> Counter[str]:
        """How many readings could not be used, by reason."""
        return self._sequencer.dropped

    def _diagnosis(self) -> Health:
        self._health = self._health or diagnose(
            Symptoms(self._sequencer, self._pipeline, self._unmounted, self._idle)
        )
        return self._health

    def _hold_alarm(self) -> None:
        """Note the alarm that stands at this odometry tick.

        An alarm that the hypothesis test ends is not held, unless the pose has only just been confirmed.
        """
        health, pipeline = self._diagnosis(), self._pipeline
        is_held = pipeline.state is State.CONFIRMED or (pipeline.is_relapse and health.cause != 'starting')
        if self.stamp is not None and is_held and health.level == self.health.level:
            self._held = health, self.stamp

    def _release_fixes(self) -> None:
        for _ in range(len(self._fixes)):
            fix = self._fixes.popleft()
            lead = fix.stamp - self._pipeline.latest.stamp
            if abs(lead) > self._sequencer.parameters.history:
                self.dropped["fix stamped too far from the odometry's clock"] += 1
            elif lead > 0:
                self._fixes.append(fix)
            else:
                self._pipeline.add_fix(fix)

    def _on_range(self, reading: Range | Scan) -> None:
        assert self._sequencer.now is not None
        if not self._pipeline.add_range(reading, self._sequencer.now):
            self.dropped['range with no odometry for its stamp'] += 1

    def _on_restart(self, first: Odometry) -> None:
        """Start afresh; from the present pose, if odometry shows that only the clock was set back."""
        self.restarts += 1
        last = self._pipeline.estimate() if self.is_placed else None
        self._pipeline = Pipeline(self._pipeline.parameters, self._pipeline.walls, self._pipeline.deskewer)
        if last and hypot(*(step := between(last.odometry_pose, first.pose))) < _ONE_TICK:
            self.set_pose(compose(last.pose, step), last.covariance)


def _adjusted(reading: Range | Scan, sensor: Sensor) -> Range | Scan:
    """Without the sensor's known errors. A sweep is dated by its last beam, so odometry covers it."""
    if sensor.bias or sensor.time_offset or sensor.scale != 1.0:
        reading = reading._replace(stamp=reading.stamp + sensor.time_offset)
        if isinstance(reading, Range):
            return reading._replace(distance=(reading.distance - sensor.bias) * sensor.scale)
        reading = reading._replace(ranges=(reading.ranges - sensor.bias) * sensor.scale)
    if isinstance(reading, Range) or reading.delays is None:
        return reading
    sweep = reading.duration
    return reading._replace(stamp=reading.stamp + sweep, delays=reading.delays - sweep)


def _bounded(covariance: np.ndarray) -> np.ndarray:
    """A positive covariance of a sensible size, as near to the given one as may be."""
    limit = _MAX_SIGMAS[0] ** 3
    scaled = np.clip(np.nan_to_num(covariance), -limit, limit) / np.outer(_MIN_SIGMAS, _MIN_SIGMAS)
    values, axes = np.linalg.eigh((scaled + scaled.T) / 2)
    floored = (axes * np.maximum(values, 1.0)) @ axes.T * np.outer(_MIN_SIGMAS, _MIN_SIGMAS)
    shrink = np.minimum(_MAX_SIGMAS / np.sqrt(floored.diagonal()), 1.0)
    return floored * np.outer(shrink, shrink)
