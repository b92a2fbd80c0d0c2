"""Whatever values, orders and stamps arrive: no exception, no NaN, and bounded memory."""

import gc
import sys
from dataclasses import replace
from functools import cache
from math import inf, nan, pi
from random import Random
from types import FunctionType, ModuleType, SimpleNamespace

import numpy as np
import pytest
from support.as_messages import as_message, header, mounts, pose_with_covariance

from benchmarks.recordings import simulated
from benchmarks.tracks import DEFAULTS, starting_at
from kalman_localization.localizer.localizer import Localizer
from kalman_localization.localizer.outputs import Level
from kalman_localization.maps.index import WallIndex
from kalman_localization.messages.intake import Intake
from kalman_localization.models.readings import Odometry, Range
from kalman_localization.parameters import Sensor
from kalman_localization.simulation import scenarios
from kalman_localization.simulation.raster import rasterise
from kalman_localization.simulation.sensors import Lidar, Ranger

pytestmark = pytest.mark.filterwarnings('error::RuntimeWarning')

SENSORS = Lidar(beams=60, sweep=0.1), scenarios.BEAMS[0], scenarios.SONARS[1], Ranger('side', wall='south')
BOUND = {'side': Sensor(wall='south')}
NUMBERS = nan, inf, -inf, 0.0, -0.0, 1e-38, 1e-9, -1.0, 1.0, pi, 99.0, 999.0, -1e4, 9e6, 3e38, -3e38
WHOLE_NUMBERS = 0, 1, 99, 103, 110, 999_999_999, 2**31 - 1
NAMES = '', '/', '/laser', 'laser', 'side', 'base_link', 'odom', 'map', 'né\n', 'x' * 1000


@cache
def flat():
    return simulated(replace(scenarios.flat(SENSORS), rate=10.0, duration=10.0))


@cache
def grid():
    return WallIndex(rasterise(flat().plan, flat().start[:2]))


def connect(parameters, walls):
    localizer = Localizer(parameters, walls)
    intake = Intake(localizer, parameters, warn=lambda sentence: None)
    intake.transforms(mounts(SENSORS), static=True)
    return localizer, intake


def deliver(intake, reading, spoil=lambda message: None):
    method, message = as_message(reading, SENSORS)
    spoil(message)
    return getattr(intake, method)(message, now=reading.stamp)


def arbitrary(value, random):
    """Another value of the same type, or the same fields with one of them spoilt."""
    if isinstance(value, SimpleNamespace):
        name = random.choice(sorted(vars(value)))
        setattr(value, name, arbitrary(getattr(value, name), random))
        return value
    if isinstance(value, list):
        return [arbitrary(item, random) if random.random() < 0.3 else item for item in value]
    if isinstance(value, np.ndarray):
        length = random.choice([0, 1, 2, 61, 700]) if value.dtype == np.float32 else len(value)
        spoilt = np.resize(value, length)
        spoilt[:: random.choice([1, 2, 7])] = random.choice(NUMBERS)
        return spoilt
    if isinstance(value, float):
        return random.choice([*NUMBERS, value + random.gauss(0.0, 1.0), value + random.gauss(0.0, 30.0)])
    return random.choice(NAMES if isinstance(value, str) else WHOLE_NUMBERS)


def interfere(localizer, intake, random):
    """One of the things that can happen between readings."""
    given = SimpleNamespace(header=header(0.0, 'map'), pose=pose_with_covariance(flat().start))
    random.choice(
        [
            lambda: intake.initial_pose(arbitrary(given, random)),
            lambda: intake.transforms(arbitrary(mounts(SENSORS), random), static=random.random() < 0.5),
            lambda: localizer.idle(random.choice([0.0, 0.5, 100.0])),
            localizer.search,
        ]
    )()


def assert_sane(localizer):
    health, estimate = localizer.health, localizer.estimate
    assert 0.0 <= health.snis < inf
    assert 0.0 < health.threshold < inf
    assert (health.level == Level.OK) == (health.cause == '')
    assert np.isfinite(localizer.calibration).all()
    if estimate is None:
        assert health.level == Level.ERROR
    else:
        assert np.isfinite([estimate.stamp, *estimate.pose, *estimate.map_to_odom]).all()
        assert np.isfinite(estimate.covariance).all()
        assert np.linalg.eigvalsh(estimate.covariance).min() > 0.0


@pytest.mark.parametrize('seed', range(24))
def test_arbitrary_values_orders_and_stamps(seed):
    random = Random(seed)
    chaos = random.choice([0.02, 0.1, 0.5])
    walls = random.choice([flat().walls, flat().walls, grid(), None])
    parameters = replace(
        DEFAULTS, filter=('ekf', 'ekf', 'ukf', 'particle')[seed % 4], sensors={} if walls is grid() else BOUND
    )
    localizer, intake = connect(starting_at(flat().start, parameters) if seed % 3 else parameters, walls)
    disorder = random.choice([0.0, 0.1, 2.0])
    for reading in sorted(flat().readings[:300], key=lambda r: r.stamp + disorder * random.random()):
        if random.random() < chaos / 10:
            interfere(localizer, intake, random)
        if random.random() < chaos / 5:
            reading = reading._replace(stamp=reading.stamp + random.gauss(0.0, 3.0))
        deliver(intake, reading, lambda message: random.random() < chaos and arbitrary(message, random))
        assert_sane(localizer)


def final_estimate(spoil_odometry=lambda message: None, extra=lambda intake, reading: None):
    localizer, intake = connect(starting_at(flat().start, replace(DEFAULTS, sensors=BOUND)), flat().walls)
    for reading in flat().readings[:200]:
        if isinstance(reading, Odometry):
            extra(intake, reading)
            deliver(intake, reading, spoil_odometry)
        else:
            deliver(intake, reading)
    return localizer.estimate


@pytest.mark.parametrize('variance', [0.0, sys.float_info.max])
def test_the_covariance_in_odometry_messages_changes_nothing(variance):
    def spoil(message):
        message.pose.covariance = message.twist.covariance = variance * np.eye(6).ravel()

    assert final_estimate(spoil).pose == final_estimate().pose


@pytest.mark.parametrize(
    'spoil',
    [
        pytest.param(lambda m: setattr(m.pose.pose.position, 'x', nan), id='NaN position'),
        pytest.param(lambda m: setattr(m.pose.pose.position, 'y', 1e30), id='absurd position'),
        pytest.param(lambda m: setattr(m.pose.pose.position, 'y', 5000.0), id='one-off leap'),
        pytest.param(lambda m: setattr(m.twist.twist.linear, 'x', inf), id='infinite speed'),
        pytest.param(lambda m: vars(m.pose.pose.orientation).update(z=0.0, w=0.0), id='zero quaternion'),
    ],
)
def test_one_bad_odometry_message_is_as_if_it_never_came(spoil):
    def extra(intake, reading):
        if reading.stamp == 103.5:
            deliver(intake, reading._replace(stamp=103.45), spoil)

    assert final_estimate(extra=extra).pose == pytest.approx(final_estimate().pose, abs=1e-6)


def bytes_held(root):
    """The size of everything that the object refers to, code apart."""
    seen, waiting, total = set(), [root], 0
    while waiting:
        item = waiting.pop()
        if id(item) not in seen and not isinstance(item, type | ModuleType | FunctionType):
            seen.add(id(item))
            total += sys.getsizeof(item)
            waiting += gc.get_referents(item)
    return total


def still(stamp):
    return Odometry(stamp, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0))


def echo(stamp, frame='beam_front'):
    return Range(stamp, frame, (0.0, 0.0, 0.0), 2.35 + 0.01 * np.sin(1e3 * stamp), 0.0, 8.0)


ENDLESS = {
    'odometry alone': lambda t: [still(t)],
    'ranges alone': lambda t: [echo(t)],
    'a stopped clock': lambda t: [still(100.0), echo(100.0)],
    'ranges far ahead': lambda t: [still(t), echo(t + 1e4)],
    'time running backwards': lambda t: [still(1e4 - t), echo(1e4 - t)],
    'a new frame each time': lambda t: [still(t), echo(t, f'sensor_{t}')],
}


@pytest.mark.parametrize('stream', ENDLESS)
def test_memory_is_bounded(stream):
    localizer, intake = connect(starting_at(flat().start), flat().walls)
    deliver(intake, still(100.0))
    sizes = []
    for tick in range(1, 6001):
        for reading in ENDLESS[stream](100.0 + tick / 20):
            deliver(intake, reading)
        if tick % 3000 == 0:
            sizes.append(bytes_held(intake))
    assert sizes[1] - sizes[0] < 50_000
    assert_sane(localizer)
