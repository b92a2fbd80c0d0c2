"""The poses of a survey and the constants that link them, linearised and then improved, over and over."""

from math import ceil
from typing import Any

import numpy as np

from kalman_localization.geometry import wrap
from kalman_localization.maps.index import WallIndex
from kalman_localization.maps.plan import Walls
from kalman_localization.models.motion import STATES, move_and_jacobian, pose_noise
from kalman_localization.models.readings import Scan
from kalman_localization.models.scan_match import Beams
from kalman_localization.tuning.sensor_rows import Measured, ScanComparison, measure_ranges
from kalman_localization.tuning.smoother import Rows, Steps
from kalman_localization.tuning.survey import Survey
from kalman_localization.tuning.thinning import fewer_beams

_CALIBRATION = STATES - 3
_CALIBRATION_SIGMA, _SENSOR_SIGMA = 0.2, 0.3
"""Priors so wide that they only hold what the drive says nothing about."""
_SPEED_SPAN = 0.04
"""Speeds are measured from at least this many seconds before a reading to as many after."""
_BIAS_WINDOW = 0.15
_MOST_BEAMS = 120


class PoseGraph:
    """The constants are the calibration as in the filter's state, then each sensor's bias and time offset.

    The variances are the odometry's two, then two for each sensor: of its measurements of the pose, and of
    a lidar's measurements of its own bias. A lidar's are estimated too, as its beams are not independent.
    """

    def __init__(self, survey: Survey, walls: WallIndex) -> None:
        assert survey.track
        self._track, self._walls, self._parameters = survey.track, walls, survey.parameters
        self._period = survey.odometry_period
        self._readings: dict[str, list[Any]] = {}
        self._sightings: dict[str, list[int]] = {}
        for index, (_, _, reading, _) in enumerate(survey.sightings):
            # A frame that carries both ranges and scans has one set of parameters, so the first kind has it.
            if reading and type(reading) is type(self._readings.get(reading.frame, [reading])[0]):
                self._readings.setdefault(reading.frame, []).append(reading)
                self._sightings.setdefault(reading.frame, []).append(index)
        self.frames = sorted(self._readings)
        self.scans: dict[str, ScanComparison] = {}
        """For each lidar, as of the latest linearisation."""
        self._stamps = np.array([sighting.stamp for sighting in survey.sightings])
        self._stretches = np.array([sighting.stretch for sighting in survey.sightings])
        self._poses = np.array([sighting.pose for sighting in survey.sightings])

        odometry = survey.parameters.odometry
        sensors = [survey.parameters.sensor(frame) for frame in self.frames]
        self.constants = np.zeros(_CALIBRATION + 2 * len(sensors))
        self.constants[:3] = odometry.distance_scale, odometry.turn_scale, odometry.veer
        self.constants[_CALIBRATION:] = [value for s in sensors for value in (s.bias, s.time_offset)]
        for frame in self.frames:
            self.constants[self.bias_of(frame)] += self._commonest_misfit(frame)
        self._start = self.constants.copy()

    def bias_of(self, frame: str) -> int:
        """Its index among the constants. The time offset is the next."""
        return _CALIBRATION + 2 * self.frames.index(frame)

    def noise_of(self, frame: str) -> int:
        """Its first index among the variances."""
        return 2 + 2 * self.frames.index(frame)

    @property
    def prior(self) -> np.ndarray:
        sigmas = np.where(np.arange(len(self.constants)) < _CALIBRATION, _CALIBRATION_SIGMA, _SENSOR_SIGMA)
        return np.array([self._start - self.constants, sigmas])

    def linearise(self) -> tuple[Steps, Rows]:
        """About the present path and constants. Poses are numbered in the order of their corrected stamps."""
        stamps = self._stamps + self._for_each_sighting(self.constants)
        self._order = np.lexsort((stamps, self._stretches))
        self._velocities = self._velocities_at(stamps)
        places = np.argsort(self._order)
        tables = [table for frame in self.frames for table in self._rows(frame, stamps, places)]
        return self._steps(stamps), Rows(*map(np.concatenate, zip(*tables, strict=True)))

    def improve(self, shifts: np.ndarray, constants: np.ndarray) -> None:
        """Apply the solution of the latest linearisation."""
        self._poses[self._order] += shifts
        self._poses += self._velocities * self._for_each_sighting(constants)[:, None]
        self.constants = self.constants + constants

    def _for_each_sighting(self, constants: np.ndarray) -> np.ndarray:
        """The time offsets."""
        offsets = np.zeros(len(self._stamps))
        for frame in self.frames:
            offsets[self._sightings[frame]] = constants[self.bias_of(frame) + 1]
        return offsets

    def _velocities_at(self, stamps: np.ndarray) -> np.ndarray:
        """On the map, over whole periods of the odometry.

        Over part of one, the odometry's own jitter would draw every time offset to halfway between messages.
        """
        at, half = self._track.at, self._period * ceil(_SPEED_SPAN / self._period)
        moves = np.array([at(stamp - half).step_to(at(stamp + half)) for stamp in stamps.tolist()])
        scale, turn_scale, veer = self.constants[:3]
        shifts = scale * (moves[:, 0] + 1j * moves[:, 1]) * np.exp(1j * (self._poses[:, 2] - moves[:, 2] / 2))
        return np.c_[shifts.real, shifts.imag, turn_scale * moves[:, 2] + veer * moves[:, 0]] / (2 * half)

    def _steps(self, stamps: np.ndarray) -> Steps:
        count, poses = len(stamps), self._poses[self._order]
        samples = [self._track.at(stamp) for stamp in stamps[self._order].tolist()]
        states = np.c_[poses, np.tile(self.constants[:_CALIBRATION], (count, 1))]
        misfits, jacobians = np.zeros((count, 3)), np.zeros((count, 3, 3 + len(self.constants)))
        noises = np.zeros((2, count, 3, 3))
        for k in range(1, count):
            step, yaw = samples[k - 1].step_to(samples[k]), poses.item(k - 1, 2)
            moved, jacobian = move_and_jacobian(states[k - 1], step)
            misfits[k], jacobians[k, :, :STATES] = moved[:3], jacobian[:3]
            noises[:, k] = pose_noise(yaw, step, 1.0, 0.0), pose_noise(yaw, step, 0.0, 1.0)
        misfits -= poses
        misfits[:, 2] = [wrap(angle) for angle in misfits[:, 2].tolist()]
        steps = Steps(misfits, jacobians[:, :, :3], jacobians[:, :, 3:], noises, np.zeros(count, bool))
        return steps.without(np.diff(self._stretches[self._order], prepend=-1) != 0)

    def _rows(self, frame: str, stamps: np.ndarray, places: np.ndarray) -> list[Rows]:
        own, bias = np.array(self._sightings[frame]), self.bias_of(frame)
        if self._is_lidar(frame):
            scans = zip(self._readings[frame], stamps[own].tolist(), strict=True)
            beams = [self._beams(scan, stamp, self.constants[bias]) for scan, stamp in scans]
            self.scans[frame] = ScanComparison(beams, self._poses[own], self._walls)
        tables = []
        for kind, measured in enumerate(
            self.scans[frame].measurements() if frame in self.scans else [self._ranges(frame)]
        ):
            sightings = own[measured.reading]
            by_constants = np.zeros((len(sightings), len(self.constants)))
            by_constants[:, bias] = measured.by_bias
            by_constants[:, bias + 1] = (measured.by_pose * self._velocities[sightings]).sum(axis=1)
            tables.append(
                Rows(
                    places[sightings],
                    measured.misfit,
                    measured.by_pose,
                    by_constants,
                    np.full(len(sightings), self.noise_of(frame) + kind),
                    measured.known_variance,
                    np.full(len(sightings), frame not in self.scans),
                )
            )
        return tables

    def _beams(self, scan: Scan, stamp: float, bias: float) -> Beams:
        at, start = self._track.at, self._track.at(stamp)
        scan = fewer_beams(scan._replace(ranges=scan.ranges - bias), _MOST_BEAMS)
        return Beams.of(scan, lambda delay: start.step_to(at(stamp + delay))[:3])

    def _is_lidar(self, frame: str) -> bool:
        return isinstance(self._readings[frame][0], Scan)

    def _ranges(self, frame: str) -> Measured:
        plan, poses = self._walls.plan, self._poses[self._sightings[frame]]
        line = plan.named.get(self._parameters.sensor(frame).wall) if isinstance(plan, Walls) else None
        bias = self.constants.item(self.bias_of(frame))
        return measure_ranges(self._readings[frame], poses, bias, self._walls, line)

    def _commonest_misfit(self, frame: str) -> float:
        """A first guess at the bias, since a large one would make every reading look like clutter."""
        misfits = np.empty(0) if self._is_lidar(frame) else np.sort(self._ranges(frame).misfit)
        if not len(misfits):
            return 0.0
        ends = misfits.searchsorted(misfits + _BIAS_WINDOW)
        first = int((ends - np.arange(len(misfits))).argmax())
        return float(np.median(misfits[first : ends[first]]))
