"""The poses of a survey and the constants that link them, linearised and then improved, over and over."""

from cmath import rect
from math import ceil
from typing import Any, TypeVar

import numpy as np

from kalman_localization.geometry import Pose, wrap
from kalman_localization.maps.index import WallIndex
from kalman_localization.maps.plan import Walls
from kalman_localization.models.motion import STATES, SWING, move_and_jacobian, pose_noise
from kalman_localization.models.readings import Range, Scan
from kalman_localization.models.scan_match import Beams
from kalman_localization.parameters import Parameters
from kalman_localization.tuning.selection import significant_changes
from kalman_localization.tuning.sensor_rows import Measured, ScanComparison, measure_ranges
from kalman_localization.tuning.smoother import Rows, Steps
from kalman_localization.tuning.survey import Survey
from kalman_localization.tuning.thinning import fewer_beams

BIAS, TIME_OFFSET, SCALE, ALONG, ACROSS, TURN = range(6)
"""Each sensor's constants. The last three move its mount: along and across `axis_of` it, and round."""

_CALIBRATION = STATES - 3
_CALIBRATION_SIGMA, _SENSOR_SIGMAS = 0.2, (0.3, 0.3, 0.1, 0.2, 0.2, 0.2)
"""Priors so wide that they only hold what the drive says nothing about."""
_NEGLIGIBLE = (0.005, np.nan, 0.004, 0.03, 0.03, 0.025)
"""A smaller bias or scale is within the error of any map. A mount is measured from where the robot turns, and
the way that it rolls, which scrubbing tyres move by this much. A time offset is never held."""
_SPEED_SPAN = 0.04
"""Speeds are measured from at least this many seconds before a reading to as many after."""
_BIAS_WINDOW = 0.15
"""About the span of the misfits of one sensor's echoes from walls (m)."""
_MOST_BEAMS = 120
"""Of a scan. They share their map error, so more would add time and little else."""
# A change of mount is cancelled if less than this share of its effect on the readings is left.
_CANCELLED = 0.5

Table = TypeVar('Table', Steps, Rows)


class PoseGraph:
    """The constants are the calibration as in the filter's state, then each sensor's six.

    The variances are the odometry's two, then two for each sensor: of its measurements of the pose, and of
    a lidar's measurements of its own ranging. A lidar's are estimated too, as its beams are not independent.
    """

    def __init__(self, survey: Survey, walls: WallIndex, given: Parameters) -> None:
        """The survey may have run on better guesses than were `given`. Changes are judged against those."""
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

        self.in_use, self.constants = self._constants_in(given), self._constants_in(survey.parameters)
        for frame in self.frames:
            self.constants[self.constants_of(frame)[BIAS]] += self._commonest_misfit(frame)
        self._start = self.constants.copy()
        self._sigmas = np.r_[[_CALIBRATION_SIGMA] * _CALIBRATION, _SENSOR_SIGMAS * len(self.frames)]
        self.free = np.r_[[True] * _CALIBRATION, [True, True, False, False, False, False] * len(self.frames)]
        """Which constants are solved for. At first the mounts and the scales are taken as given."""

    def constants_of(self, frame: str) -> np.ndarray:
        """Their indices."""
        return _CALIBRATION + len(_SENSOR_SIGMAS) * self.frames.index(frame) + np.arange(len(_SENSOR_SIGMAS))

    def given_mount(self, frame: str) -> Pose:
        return self._readings[frame][0].mount

    def axis_of(self, frame: str) -> complex:
        """The direction in the base frame in which a range sensor looks; for a lidar, forward."""
        return 1 if self.is_lidar(frame) else rect(1, self.given_mount(frame)[2])

    def mount_of(self, frame: str, given: Pose | None = None) -> Pose:
        """The given mount, as the present constants move it."""
        along, across, turn = self.constants[self.constants_of(frame)[ALONG:]].tolist()
        (x, y, yaw), shift = given or self.given_mount(frame), complex(along, across) * self.axis_of(frame)
        return x + shift.real, y + shift.imag, yaw + turn

    def free_the_geometry(self) -> None:
        """Solve for the mounts and scales too.

        Moving every sensor forward looks just like a swing, so the robot is now taken to turn about its base
        frame. Moving a range sensor along its axis looks just like a bias, and is left to that.
        """
        self.free[:] = True
        self.free[SWING - 3] = False
        for frame in self.frames:
            self.free[self.constants_of(frame)[ALONG]] = self.is_lidar(frame)

    @property
    def has_free_geometry(self) -> bool:
        return any(self.free[self.constants_of(frame)[SCALE:]].any() for frame in self.frames)

    def hold_the_insignificant(self, covariance: np.ndarray) -> bool:
        """`covariance` is of the free constants. Returns whether any more are held now.

        A bias is held only where it competes with a lidar's mount or scale.
        """
        before, negligible = self.free.copy(), np.r_[[np.nan] * _CALIBRATION, _NEGLIGIBLE * len(self.frames)]
        negligible[[self.constants_of(f)[BIAS] for f in self.frames if not self.is_lidar(f)]] = np.nan
        changes = self.constants - self.in_use
        self.free[before] = significant_changes(changes[before], covariance, negligible[before])
        for frame in self.frames:
            own = self.constants_of(frame)
            self.free[own[BIAS]] |= not (self.is_lidar(frame) and self.free[own[SCALE:]].any())
        return bool((before & ~self.free).any())

    def hold_the_cancelled(self, rows: Rows) -> list[str]:
        """Hold each mount whose change its sensor's other changes mostly undo. Returns their frames.

        Moving a narrow fan of beams along its axis is nearly the same as a bias. Small errors of the sensor
        or the map then pass for a large move with a large bias, however small the standard errors are.
        """
        effects = np.zeros((len(rows.misfit), len(self.constants)))
        effects[:, self.free] = rows.by_constants * (self.constants - self.in_use)[self.free]
        cancelled = []
        for frame in self.frames:
            own = self.constants_of(frame)
            together = np.linalg.norm(effects[:, own[[BIAS, SCALE, ALONG, ACROSS, TURN]]].sum(axis=1))
            if together < _CANCELLED * np.linalg.norm(effects[:, own[ALONG:]], axis=0).max():
                self.free[own[ALONG:]] = False
                cancelled.append(frame)
        return cancelled

    def is_lidar(self, frame: str) -> bool:
        return isinstance(self._readings[frame][0], Scan)

    def noise_of(self, frame: str) -> int:
        """Its first index among the variances."""
        return 2 + 2 * self.frames.index(frame)

    @property
    def prior(self) -> np.ndarray:
        """Of the free constants."""
        return np.array([self._start - self.constants, self._sigmas])[:, self.free]

    def linearise(self) -> tuple[Steps, Rows]:
        """About the present path and constants. Poses are numbered in the order of their corrected stamps."""
        stamps = self._stamps + self._time_offsets(self.constants)
        self._order = np.lexsort((stamps, self._stretches))
        self._velocities = self._velocities_at(stamps)
        places = np.argsort(self._order)
        tables = [table for frame in self.frames for table in self._rows(frame, stamps, places)]
        steps, rows = self._steps(stamps), Rows(*map(np.concatenate, zip(*tables, strict=True)))
        return self._held(steps), self._held(rows)

    def improve(self, shifts: np.ndarray, free_constants: np.ndarray) -> None:
        """Apply the solution of the latest linearisation."""
        constants = self.in_use - self.constants
        constants[self.free] = free_constants
        self._poses[self._order] += shifts
        self._poses += self._velocities * self._time_offsets(constants)[:, None]
        self.constants = self.constants + constants

    def _constants_in(self, parameters: Parameters) -> np.ndarray:
        odometry, sensors = parameters.odometry, map(parameters.sensor, self.frames)
        own = [(sensor.bias, sensor.time_offset, sensor.scale, 0.0, 0.0, 0.0) for sensor in sensors]
        return np.r_[odometry.distance_scale, odometry.turn_scale, odometry.veer, 0.0, np.ravel(own)]

    def _held(self, table: Table) -> Table:
        """With the constants that are not free going back to their values in use."""
        misfit = table.by_constants @ np.where(self.free, 0.0, self.in_use - self.constants)
        # A constant adds to a step's misfit, and explains a row's.
        misfit = table.misfit + (misfit if isinstance(table, Steps) else -misfit)
        return table._replace(misfit=misfit, by_constants=table.by_constants[..., self.free])

    def _time_offsets(self, constants: np.ndarray) -> np.ndarray:
        """Of each sighting."""
        offsets = np.zeros(len(self._stamps))
        for frame in self.frames:
            offsets[self._sightings[frame]] = constants[self.constants_of(frame)[TIME_OFFSET]]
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
        tables = []
        for kind, measured in enumerate(self._measurements(frame, stamps)):
            sightings = np.array(self._sightings[frame])[measured.reading]
            rows = Rows(
                pose=places[sightings],
                misfit=measured.misfit,
                by_pose=measured.by_pose,
                by_constants=self._by_constants(frame, measured, sightings),
                noise=np.full(len(sightings), self.noise_of(frame) + kind),
                known_variance=measured.known_variance,
                may_be_clutter=np.full(len(sightings), not self.is_lidar(frame)),
            )
            tables.append(rows)
        return tables

    def _measurements(self, frame: str, stamps: np.ndarray) -> tuple[Measured, ...]:
        """In the order of the sensor's variances. A lidar's comparison is kept in `scans`."""
        if not self.is_lidar(frame):
            return (self._ranges(frame),)
        own, scale = self._sightings[frame], self.constants.item(self.constants_of(frame)[SCALE])
        beams = list(map(self._beams, self._corrected(frame), stamps[own].tolist()))
        self.scans[frame] = ScanComparison(beams, self._poses[own], scale, self._walls)
        return self.scans[frame].measurements()

    def _by_constants(self, frame: str, measured: Measured, sightings: np.ndarray) -> np.ndarray:
        columns, by_pose = self.constants_of(frame), measured.by_pose
        by_constants = np.zeros((len(sightings), len(self.constants)))
        by_constants[:, columns[[BIAS, SCALE]]] = measured.by_ranging
        by_constants[:, columns[TIME_OFFSET]] = (by_pose * self._velocities[sightings]).sum(axis=1)
        by_constants[:, columns[ALONG:]] = self._by_mount(frame, by_pose, self._poses[sightings, 2])
        return by_constants

    def _by_mount(self, frame: str, by_pose: np.ndarray, yaws: np.ndarray) -> np.ndarray:
        """Moving a sensor does to its readings what some move of the whole robot would."""
        x, y, _ = self.mount_of(frame)
        by_position = (by_pose[:, 0] + 1j * by_pose[:, 1]) * np.exp(-1j * yaws)
        by_shift = by_position / self.axis_of(frame)
        return np.c_[by_shift.real, by_shift.imag, by_pose[:, 2] - (by_position * complex(x, -y)).imag]

    def _corrected(self, frame: str) -> list[Any]:
        """The sensor's readings, with its present bias, scale and mount."""
        bias, scale = self.constants[self.constants_of(frame)[[BIAS, SCALE]]].tolist()
        moved = {mount: self.mount_of(frame, mount) for mount in {r.mount for r in self._readings[frame]}}
        readings: list[Range | Scan] = []
        for reading in self._readings[frame]:
            mount = moved[reading.mount]
            if isinstance(reading, Range):
                readings.append(reading._replace(mount=mount, distance=(reading.distance - bias) * scale))
            else:
                readings.append(reading._replace(mount=mount, ranges=(reading.ranges - bias) * scale))
        return readings

    def _beams(self, scan: Scan, stamp: float) -> Beams:
        at, start = self._track.at, self._track.at(stamp)
        return Beams.of(fewer_beams(scan, _MOST_BEAMS), lambda delay: start.step_to(at(stamp + delay))[:3])

    def _ranges(self, frame: str) -> Measured:
        plan, poses = self._walls.plan, self._poses[self._sightings[frame]]
        line = plan.named.get(self._parameters.sensor(frame).wall) if isinstance(plan, Walls) else None
        scale = self.constants.item(self.constants_of(frame)[SCALE])
        return measure_ranges(self._corrected(frame), poses, scale, self._walls, line)

    def _commonest_misfit(self, frame: str) -> float:
        """A first guess at the bias, since a large one would make every reading look like clutter."""
        misfits = np.empty(0) if self.is_lidar(frame) else np.sort(self._ranges(frame).misfit)
        if not len(misfits):
            return 0.0
        ends = misfits.searchsorted(misfits + _BIAS_WINDOW)
        first = int((ends - np.arange(len(misfits))).argmax())
        return float(np.median(misfits[first : ends[first]]))
