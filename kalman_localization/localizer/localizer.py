"""The localizer: readings in, estimates and health out."""

from collections import Counter
from math import hypot
from statistics import fmean

import numpy as np

from kalman_localization.geometry import Pose, between, compose
from kalman_localization.localizer.calibration.deskewing import Sweeps
from kalman_localization.localizer.integrity.diagnosis import Symptoms, diagnose
from kalman_localization.localizer.integrity.monitor import CROWD
from kalman_localization.localizer.integrity.states import Standing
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
from kalman_localization.localizer.tracking.tracker import Tracker
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.readings import Odometry, Range, Reading, Scan
from kalman_localization.parameters import Parameters, Sensor

_LEAST_SIGMAS = np.array([0.02, 0.02, 0.01])
_MOST_SIGMAS = np.array([100.0, 100.0, 2.0])
"""The bounds on a given pose's uncertainty."""
_ONE_TICK = 0.15
"""The most that odometry moves from one message to the next (m, rad)."""


class Localizer:
    """Tracks a robot on a map. It has no clock: time is what the stamps say. Not thread-safe."""

    def __init__(self, parameters: Parameters, walls: WallIndex | None = None) -> None:
        self.restarts = 0
        """How often the stamps have gone back, as when a bag loops."""
        self._sequencer = Sequencer(parameters, self._on_odometry, self._on_range, self._on_restart)
        self._pipeline = Pipeline(Tracker(parameters, walls), Sweeps())
        self._unmounted: frozenset[str] = frozenset()
        self._idle = 0.0

    def add(self, reading: Reading) -> list[Correction]:
        """Take in a reading, in any order. Returns the corrections that it led to."""
        self._pipeline.corrections, self._idle = [], 0.0
        if isinstance(reading, Odometry):
            self._sequencer.add_odometry(reading)
        else:
            self._sequencer.add_range(_adjusted(reading, self._sequencer.parameters.sensor(reading.frame)))
        self._pipeline.search_a_little()
        return self._pipeline.corrections

    def idle(self, seconds: float) -> None:
        """Say that no reading of any kind has arrived for this long."""
        self._idle = seconds

    def set_map(self, walls: WallIndex) -> None:
        """Keep the pose, and compare the ranges with this map from now on."""
        self._pipeline.set_tracker(Tracker(self._sequencer.parameters, walls))

    def set_parameters(self, parameters: Parameters) -> None:
        """Change the live parameters."""
        self._pipeline.set_tracker(Tracker(parameters, self._pipeline.tracker.walls))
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
        self._pipeline.set_pose(
            pose, None if covariance is None else _bounded(covariance), stamp, calibration, is_stale
        )

    def search(self) -> None:
        """Look for the robot on the whole map."""
        self._pipeline.search()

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
        return self._pipeline.estimate(self._sequencer.now)

    @property
    def travelled(self) -> float:
        """The metres that odometry has reported, up to the latest correction, since the stamps last began."""
        return self._pipeline.belief.sample.travelled

    @property
    def is_placed(self) -> bool:
        """Whether the pose was given or has been confirmed, and has not been ruled out since."""
        return self._pipeline.trust.standing.usable

    @property
    def health(self) -> Health:
        return diagnose(Symptoms(self._sequencer, self._pipeline, self._unmounted, self._idle))

    @property
    def calibration(self) -> Calibration:
        belief, odometry = self._pipeline.belief, self._sequencer.parameters.odometry
        terms = belief.bank[0].state.mean[3:6].tolist() if belief.bank else []
        scale, turn_scale, veer = terms or (odometry.distance_scale, odometry.turn_scale, odometry.veer)
        return Calibration(scale, turn_scale, veer, *belief.odometry_noise.sigmas(odometry))

    @property
    def sensors(self) -> dict[str, SensorStatus]:
        records = self._pipeline.belief.sensors
        return {
            frame: SensorStatus(
                sensor.snis.snis, sensor.snis.threshold, fmean(sensor.accepted), records[frame].used
            )
            for frame, sensor in self._pipeline.monitor.sensors.items()
            if frame in records
        }

    @property
    def rivals(self) -> list[Rival]:
        """The tracked pose, and then the other places where the robot may be, the likeliest first."""
        estimate, contest = self.estimate, self._pipeline.trust.contest
        if estimate is None or contest is None:
            return [Rival(1.0, estimate.pose, estimate.covariance)] if estimate else []
        weights, places = (
            contest.weights.tolist(),
            contest.places.predicted(contest.sample.step_to(self._pipeline.belief.sample)),
        )
        others = [
            Rival(weights[row], places.pose(row), places.covariances[row]) for row in range(1, len(weights))
        ]
        return [Rival(weights[0], estimate.pose, estimate.covariance), *others]

    @property
    def notes(self) -> list[str]:
        """What is worth knowing, and no alarm."""
        if self._pipeline.trust.standing is not Standing.TRUSTED:
            return []
        return [
            f'About {round(sensor.clutter, 1):.0%} of what {frame!r} sees is not on the map. The rest fits'
            for frame, sensor in self._pipeline.monitor.sensors.items()
            if sensor.clutter > CROWD
        ]

    def retimed(self, scan: Scan) -> Scan:
        """A scan as it came, with the timing of its sweep that has been found to be true."""
        return self._pipeline.sweeps.retimed(scan)

    @property
    def dropped(self) -> Counter[str]:
        """How many readings could not be used, by reason."""
        return self._sequencer.dropped

    def _on_odometry(self, message: Odometry) -> None:
        self._pipeline.add_odometry(message)

    def _on_range(self, reading: Range | Scan) -> None:
        assert self._sequencer.now is not None
        if not self._pipeline.add_range(reading, self._sequencer.now):
            self.dropped['range with no odometry for its stamp'] += 1

    def _on_restart(self, first: Odometry) -> None:
        """Start afresh; from the present pose, if odometry shows that only the clock was set back."""
        self.restarts += 1
        last = self._pipeline.estimate() if self.is_placed else None
        self._pipeline = Pipeline(self._pipeline.tracker, self._pipeline.sweeps)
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
    scaled = np.clip(np.nan_to_num(covariance), -1e6, 1e6) / np.outer(_LEAST_SIGMAS, _LEAST_SIGMAS)
    values, axes = np.linalg.eigh((scaled + scaled.T) / 2)
    floored = (axes * np.maximum(values, 1.0)) @ axes.T * np.outer(_LEAST_SIGMAS, _LEAST_SIGMAS)
    shrink = np.minimum(_MOST_SIGMAS / np.sqrt(floored.diagonal()), 1.0)
    return floored * np.outer(shrink, shrink)
