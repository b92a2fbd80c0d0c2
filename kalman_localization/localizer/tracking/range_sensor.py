"""One sonar or time-of-flight sensor: the wall that it sees, its NIS, and whether a reading is news."""

from collections import deque
from math import hypot, inf, isinf, log, nan, sqrt

import numpy as np

from kalman_localization.errors import InputError
from kalman_localization.geometry import Pose, compose
from kalman_localization.localizer.ordering.odometry_track import STILL, Sample
from kalman_localization.localizer.outputs import Correction
from kalman_localization.localizer.tracking.estimators import Estimator, pose_of, widened
from kalman_localization.localizer.tracking.residual import Residual
from kalman_localization.localizer.tracking.sensor_noise import SONAR_SPECULAR, NoiseEstimate
from kalman_localization.maps.index import WallIndex
from kalman_localization.maps.plan import Line, Walls
from kalman_localization.models.range_fit import (
    EPSILON,
    GATE,
    LOOK_PAST,
    MAP_ERROR,
    MAP_ERROR_SLOPE,
    RangeFit,
    RangeNoise,
    fit_range,
    limit_of,
    outlier_nis,
)
from kalman_localization.models.readings import Range
from kalman_localization.models.wall_distance import WallDistance, named_wall, sensor_frame, wall_in_cone
from kalman_localization.parameters import Parameters

# Readings correct the pose in full if they are this path length apart. Closer ones are tempered.
_INDEPENDENT_PATH = 0.15
# A reading takes a place of its own in the SNIS window after this travel (m, counting a radian as half).
_NEW_GROUND = 0.12
# A beam that fits no wall is tried again this far to either side (rad), in case it has passed an edge.
_EDGE_ANGLE = 0.07
# The NIS allows for no more uncertainty of the pose than this (m), since a lost filter grows uncertain.
_MAX_POSE_SIGMA = 0.15
# Outliers come in bursts, so the NIS allows for this many times their learnt share. Fitted.
_BURST_FACTOR = 6.5
# It goes by the shares of this many new readings ago, so that a misfit cannot excuse itself.
_LAG = 20
# It allows for at least this share, since someone may always walk past...
_MIN_ALLOWED = 0.06
# ...or this share, for a sonar, which hears everything in its wide cone...
_MIN_ALLOWED_SONAR = 0.14
# ...and for at most this share, so that SNIS can always breach. Fitted.
_MAX_ALLOWED = 0.22
# The share that it allows for while the pose is not trusted.
_UNTRUSTED_ALLOWED = 0.01


class RangeSensor:
    def __init__(self, first: Range) -> None:
        self.noise = NoiseEstimate(p_specular=SONAR_SPECULAR) if first.is_wide else NoiseEstimate()
        self.last = Sample(-inf, travelled=-inf)
        """The odometry at its latest reading."""
        self._past_shares = deque([self.noise.outlier_shares], maxlen=_LAG)
        self._counted_at, self._cast_at, self._parked, self._changed = (
            -inf,
            -inf,
            (-inf, nan),
            (self.last, nan),
        )
        self._is_frozen = self._has_missed = False
        self._wall: WallDistance | None = None

    def fit(
        self,
        walls: WallIndex,
        line: Line | None,
        sample: Sample,
        reading: Range,
        state: Estimator,
        noise: RangeNoise,
    ) -> RangeFit:
        """Compare the reading with the wall in its cone, or with the `line` that its sensor is bound to."""
        pose, covariance = pose_of(state), state.covariance[:3, :3].tolist()
        if line:
            return fit_range(named_wall(line, pose, reading), reading, pose, covariance, noise, 0.0)
        # Casting rays is most of the cost, so a fast sensor keeps the wall that it has just seen, if it fits.
        if sample.path < self._cast_at + _NEW_GROUND and self._wall:
            fit = fit_range(self._wall, reading, pose, covariance, noise, walls.roughness)
            if fit.squared_error < 2 and fit.p_hit:
                return fit
        margin = LOOK_PAST + GATE * sqrt(covariance[0][0] + covariance[1][1])
        limit, fits = limit_of(reading) if isinf(reading.distance) else reading.distance + margin, []
        for turn in (0.0, _EDGE_ANGLE, -_EDGE_ANGLE):
            wall = wall_in_cone(walls, (pose[0], pose[1], pose[2] + turn), reading, limit)
            fits.append(fit := fit_range(wall, reading, pose, covariance, noise, walls.roughness))
            if fit.squared_error < GATE**2:
                self._wall, self._cast_at = wall, sample.path
                return fit
        return min(fits, key=lambda fit: abs(fit.innovation))

    def nis(self, fit: RangeFit, reading: Range, is_map_exact: bool, is_trusted: bool) -> float:
        """y^2 / S, but no more than an outlier of this kind scores.

        Only a trusted pose may put outliers down to the map's flaws, so a lost robot's SNIS stays breached.
        """
        if is_map_exact:
            return min(fit.squared_error, GATE**2)
        distance = limit_of(reading) if isinf(reading.distance) else abs(reading.distance)
        map_error = MAP_ERROR * max(hypot(*fit.jacobian[:2]), 1.0) + MAP_ERROR_SLOPE * distance
        variance = min(fit.pose_variance, _MAX_POSE_SIGMA**2) + fit.noise_variance + map_error**2
        (p_short, p_max, p_specular), slant = self._past_shares[0], fit.slant * (fit.innovation > 0)
        share = p_short if fit.innovation < 0 else p_max + slant * (p_specular - p_max)
        allowed = (
            min(
                max(_BURST_FACTOR * share, _MIN_ALLOWED_SONAR if reading.is_wide else _MIN_ALLOWED),
                _MAX_ALLOWED,
            )
            if is_trusted
            else _UNTRUSTED_ALLOWED
        )
        # A sonar misses slanted walls wherever the robot is.
        return min(fit.innovation**2 / variance, outlier_nis(max(allowed, share * bool(slant))))

    def tempering(self, sample: Sample, fit: RangeFit) -> float:
        """The share of an independent reading that this one counts as.

        Readings from one spot share the map's error. They count only as far as the robot has moved, or as
        the pose is still less certain than the sensor.
        """
        unsettled = fit.pose_variance / (fit.pose_variance + fit.noise_variance)
        return min(max(abs(sample.path - self.last.path) / _INDEPENDENT_PATH, unsettled**3, EPSILON), 1.0)

    def corrected_by_named_wall(
        self, walls: WallIndex, line: Line, reading: Range, state: Estimator, noise: RangeNoise, fit: RangeFit
    ) -> Estimator:
        """A named wall cannot be mistaken for another, so missing it twice shows that the wheels slipped.

        The pose then moves to the wall. The covariance is kept, so SNIS breaches if the slipping goes on.
        """
        has_missed, self._has_missed = self._has_missed, fit.p_hit < 0.5
        if has_missed and self._has_missed and not isinf(reading.distance):
            slipped = widened(state, abs(fit.innovation), 0.0)
            fit = self.fit(walls, line, self.last, reading, slipped, noise)
            return state.like(slipped.correct_range(fit, reading.distance, 1.0).mean, state.covariance)
        return state.correct_range(fit, reading.distance, 1.0) if fit.p_hit else state

    def residual(
        self,
        sample: Sample,
        reading: Range,
        fit: RangeFit,
        nis: float,
        pose: Pose,
        is_used: bool,
        is_independent: bool,
    ) -> Residual:
        """Report on a reading, which becomes the sensor's latest. `pose` is the corrected one."""
        (stamp, frame, mount, distance, *_), self.last = reading, sample
        value = min(max(distance, reading.min_range), reading.max_range, 1 / EPSILON)
        ground = sample.travelled + sample.turned / 2
        if is_new := is_independent or ground > self._counted_at + _NEW_GROUND:
            self._counted_at = ground
            self._past_shares.append(self.noise.outlier_shares)
        if sample.path > self._parked[0] + STILL:
            self._parked = sample.path, value
        origin, axis = sensor_frame(pose, mount)
        ends, accepted = ([], []) if isinf(distance) else ([origin + axis * distance], [fit.p_hit > 0.5])
        correction = Correction(
            *(stamp, frame, nis, 1, log(fit.likelihood), fit.innovation if ends else nan, is_used, origin),
            *(np.array(ends, complex), np.array(accepted, bool)),
        )
        hit_share = accepted[0] if accepted else not fit.innovation
        return Residual(
            correction, False, is_new, value - self._parked[1], self._is_frozen, hit_share, not ends
        )

    def check_frozen(self, sample: Sample, reading: Range, fit: RangeFit, state: Estimator) -> bool:
        """Whether the value has stayed exactly the same over a motion that should have changed it."""
        since, value = self._changed
        if reading.distance != value or isinf(value):
            self._changed, self._is_frozen = (sample, reading.distance), False
        elif fit.wall and not self._is_frozen:
            pose = pose_of(state)
            then = compose(pose, sample.step_to(since)[:3])
            change = fit.wall.linearise(pose)[0] - fit.wall.linearise(then)[0]
            self._is_frozen = change**2 > GATE**2 * fit.noise_variance
        return self._is_frozen


def named_walls(parameters: Parameters, walls: WallIndex | None) -> dict[str, Line]:
    """The wall of each sensor that is bound to one."""
    named = walls.plan.named if walls and isinstance(walls.plan, Walls) else {}
    for frame, sensor in parameters.sensors.items():
        if walls and sensor.wall and sensor.wall not in named:
            raise InputError(
                f'sensors.{frame}.wall is {sensor.wall!r}, but the map has no wall of that name '
                f'(it names {", ".join(named) or "none"}). Name the wall in a wall list.'
            )
    return {frame: named[each.wall] for frame, each in parameters.sensors.items() if each.wall in named}
