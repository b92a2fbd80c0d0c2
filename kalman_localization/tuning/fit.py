"""From a survey to the likeliest value of each parameter, with its standard error."""

from math import hypot
from typing import NamedTuple

import numpy as np

from kalman_localization.filters.consistency import chi_square_threshold
from kalman_localization.geometry import Pose
from kalman_localization.maps.index import WallIndex
from kalman_localization.parameters import Parameters
from kalman_localization.tuning.likelihood import FIRST_ON_WALL, Likelihood, wall_probability
from kalman_localization.tuning.pose_graph import ALONG, BIAS, SCALE, TIME_OFFSET, PoseGraph
from kalman_localization.tuning.survey import Survey

MOUNT = ('mount[x]', 'mount[y]', 'mount[yaw]')
"""The parts of that parameter, which are found one by one."""

_ROUNDS, _MOST_STRIDES = 6, 10
"""The graph is linearised this often; after the last time, the variances take up to this many steps."""
_FURTHER_ROUNDS = 4
"""Once the path has settled, so many are enough after other constants are freed or held."""
_LOOSEST_HEADING = 0.07
"""While single ranges settle the path, the turn noise is held under this. A heading that is any freer turns
to fit each stray echo, which then looks like yet more turn noise."""
_FIRST_SIGMA = 0.06
"""Every noise starts here (m or rad): on the large side, so that no wall is taken for clutter at first."""
_SETTLED = 0.01
"""The variances have been found once a step changes none by more than this share."""
_SLIP = 50.0
"""A step this surprising is no noise: the wheels slipped, or the robot was carried."""
_HELD = 1e-9
"""A value with less error than this was not fitted."""
_STEERING_TIME = 1.0
"""About how long a robot takes to correct its heading (s)."""
_WINDOW, _WINDOW_SCANS = 30, 10
"""The length of the stretches whose noises are compared: in degrees of freedom, and for a lidar in scans."""
_ROUGH_QUANTILE, _CHANCE_QUANTILE = 0.95, 0.995
"""A noise is uneven if the first quantile of its stretches is above the second of an even noise's."""


class Value(NamedTuple):
    value: float
    error: float
    """One standard error."""
    unevenness: float = 1.0
    """For a noise: how many times larger it is in the drive's rough stretches, chance allowed for."""


class Fit(NamedTuple):
    values: dict[str, Value]
    """By the parameter's name."""
    on_wall: dict[str, float]
    """For each sensor, the share of its readings or beams that the map explains."""
    slips: int
    mounts: dict[str, Pose]
    """Those in use."""
    held: frozenset[str] = frozenset()
    """The values that the drive does not show to be wrong. The others were fitted with these as in use."""
    cancelled: frozenset[str] = frozenset()
    """The sensors whose mounts the drive cannot tell from their other values."""


def fit(survey: Survey, walls: WallIndex, given: Parameters) -> Fit:
    """The survey must have readings.

    The first fit takes the mounts and scales as given, and the second frees them all. Those that it does not
    show to be wrong are held again, until a fit bears out all the rest: what is written must not lean on what
    is not.
    """
    graph, period = PoseGraph(survey, walls, given), survey.odometry_period
    likelihood, slipped = _maximise(graph, np.full(2 + 2 * len(graph.frames), _FIRST_SIGMA**2), _ROUNDS)
    result = _read_off(graph, likelihood, slipped, period)

    graph.free_the_geometry()
    estimates: dict[str, Value] = {}
    cancelled: set[str] = set()
    while graph.has_free_geometry:
        likelihood, slipped = _maximise(graph, likelihood.variances, _FURTHER_ROUNDS)
        refit = _read_off(graph, likelihood, slipped, period)
        estimates = refit.values | estimates
        if frames := graph.hold_the_cancelled(likelihood.rows):
            cancelled.update(frames)
        elif not graph.hold_the_insignificant(likelihood.constant_covariance()):
            result = refit
            break
    held = frozenset(estimates) - set(result.values)
    return result._replace(values=estimates | result.values, held=held, cancelled=frozenset(cancelled))


def _read_off(graph: PoseGraph, likelihood: Likelihood, slipped: np.ndarray, odometry_period: float) -> Fit:
    """The noises, and the constants that were free."""
    constants, noises = _constants(graph, likelihood), _noises(likelihood)
    names = ('distance_noise', 'turn_noise', 'distance_scale', 'turn_scale', 'veer')
    values = {f'odometry.{name}': v for name, v in zip(names, noises[:2] + constants[:3], strict=True)}
    for frame in graph.frames:
        scans, columns = graph.scans.get(frame), graph.constants_of(frame)
        own = [constants[column] for column in columns]
        among_free = int(graph.free[: columns[TIME_OFFSET]].sum())
        time_error = max(own[TIME_OFFSET].error, _least_time_error(likelihood, among_free, odometry_period))
        found = {
            'sigma': _beam_noise(*scans.scatter()) if scans else noises[graph.noise_of(frame)],
            'bias': own[BIAS],
            'scale': own[SCALE],
            'time_offset': own[TIME_OFFSET]._replace(error=time_error),
            **_mount(graph.mount_of(frame), graph.axis_of(frame), *(part.error for part in own[ALONG:])),
        }
        values |= {f'sensors.{frame}.{kind}': value for kind, value in found.items() if value.error > _HELD}
    shares = {frame: _share_on_walls(graph, likelihood, frame) for frame in graph.frames}
    slips = int(np.count_nonzero(np.diff(slipped.astype(int), prepend=0) > 0))
    return Fit(values, shares, slips, {frame: graph.given_mount(frame) for frame in graph.frames})


def _constants(graph: PoseGraph, likelihood: Likelihood) -> list[Value]:
    """Those that are held have no error."""
    errors = np.zeros(len(graph.constants))
    errors[graph.free] = np.sqrt(likelihood.constant_covariance().diagonal())
    return [Value(*pair) for pair in np.c_[graph.constants, errors].tolist()]


def _noises(likelihood: Likelihood) -> list[Value]:
    sigmas, shares = np.sqrt(likelihood.variances), likelihood.noise_errors()
    unevenness = map(_unevenness, likelihood.observed.T, likelihood.expected.T)
    return list(map(Value, sigmas.tolist(), (sigmas * shares).tolist(), unevenness))


def _share_on_walls(graph: PoseGraph, likelihood: Likelihood, frame: str) -> float:
    if scans := graph.scans.get(frame):
        return scans.on_wall
    own = likelihood.on_wall[likelihood.rows.noise == graph.noise_of(frame)]
    return float(own.sum()) / max(len(own), 1)


def _mount(mount: Pose, axis: complex, along: float, across: float, turn: float) -> dict[str, Value]:
    """With the errors along and across that axis as errors in x and y."""
    # Of a sensor that is square to within rounding, one of x and y is untouched.
    c, s = round(axis.real, 3), round(axis.imag, 3)
    errors = hypot(c * along, s * across), hypot(s * along, c * across), turn
    return dict(zip(MOUNT, map(Value, mount, errors), strict=True))


def _maximise(graph: PoseGraph, variances: np.ndarray, rounds: int) -> tuple[Likelihood, np.ndarray]:
    """Settle the path and the constants, and then the variances. Also returns which steps slipped."""
    for round_ in range(rounds):
        settling = round_ < rounds - 1
        steps, rows = graph.linearise()
        spreads = 2 * variances[rows.noise] + rows.known_variance
        on_wall = np.where(rows.may_be_clutter, wall_probability(rows.misfit, spreads, FIRST_ON_WALL), 1.0)
        likelihood = Likelihood(steps, rows, variances, on_wall, graph.prior)
        slipped = likelihood.step_surprises() > (_SLIP if round_ else np.inf)
        steps = steps.without(slipped)
        for _ in range(2 if settling else _MOST_STRIDES):
            likelihood = Likelihood(steps, rows, variances, likelihood.likelier_walls(), graph.prior)
            variances = likelihood.likelier_variances()
            if settling and not graph.scans:
                variances[1] = min(variances[1], _LOOSEST_HEADING**2)
            if np.allclose(variances, likelihood.variances, rtol=_SETTLED, atol=0.0):
                break
        graph.improve(likelihood.smoother.shifts, likelihood.smoother.constants)
    return likelihood, slipped


def _least_time_error(likelihood: Likelihood, constant: int, odometry_period: float) -> float:
    """Two errors in a time offset that no length of drive averages away.

    Between two messages the odometry is only interpolated. And a robot steers against its own heading
    errors, which mimics a delay unless it also makes manoeuvres of its own.
    """
    heading_errors = likelihood.expected[:, 1].sum()
    mimicked = heading_errors * likelihood.smoother.covariance[constant, constant] / _STEERING_TIME
    return max(odometry_period / 4, float(mimicked))


def _beam_noise(squares: np.ndarray, counts: np.ndarray) -> Value:
    """The beams of a scan share their map error, so for the standard error each scan counts once."""
    variance = float(squares.sum() + 1e-12) / (counts.sum() + 1e-12)
    scans = np.count_nonzero(counts > 1)
    size = max(float(counts.mean()) * _WINDOW_SCANS, _WINDOW)
    unevenness = _unevenness(squares / variance, counts, round(size))
    return Value(variance**0.5, (variance / (2 * scans + 1e-6)) ** 0.5, unevenness)


def _unevenness(observed: np.ndarray, expected: np.ndarray, window: int = _WINDOW) -> float:
    stretches = (np.cumsum(np.maximum(expected, 0.0)) / window).astype(int)
    ratios = np.bincount(stretches, observed)[:-1] / np.maximum(np.bincount(stretches, expected)[:-1], 1.0)
    if not len(ratios):
        return 1.0
    by_chance = chi_square_threshold(window, _CHANCE_QUANTILE) / window
    return max(float(np.quantile(ratios, _ROUGH_QUANTILE)) / by_chance, 1.0) ** 0.5
