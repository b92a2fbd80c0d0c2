import csv
import inspect
import re
import subprocess
import sys
from math import inf, nan, pi
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support.bag_writing import ROOM, drive, odometry_on_tf, true_pose, with_clouds, without_mounts, write_bag

import kalman_localization
from kalman_localization import Localizer, load_map, read_bag
from kalman_localization.cli import main

CHECKOUT = Path(__file__).parents[2]
PAGE = (CHECKOUT / 'docs' / 'python.md').read_text(encoding='utf-8')
START = (1.1, 2.0, 0.0)
ANGLES = np.linspace(-pi, pi, 90, endpoint=False)


@pytest.fixture
def room(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path('office.yaml').write_text(ROOM)
    return load_map('office.yaml')


def distances(time, angles, mount=(0.0, 0.0, 0.0)):
    """To the walls of the room, from a sensor on the robot of `drive`."""
    x, y, yaw = true_pose(time)
    at = complex(x, y) + complex(*mount[:2]) * np.exp(1j * yaw)
    rays = np.exp(1j * (yaw + mount[2] + np.asarray(angles) + 1e-9))
    sides = (rays.real, at.real, 8), (rays.imag, at.imag, 5)
    return np.minimum(*(np.where(d > 0, far - p, -p) / d for d, p, far in sides))


def by_pose(localizer, time):
    x, y, yaw = true_pose(time)
    return localizer.add_odometry(time, (x - 1.0, y - 2.0, yaw))


def by_lidar(localizer, time):
    return localizer.add_scan(time, distances(time, ANGLES), ANGLES)


def driven(localizer, *steps, seconds=6.0):
    """Call each step at 10 Hz, from a stamp of zero."""
    for tick in range(round(10 * seconds)):
        for step in steps:
            step(localizer, tick / 10)
    return localizer


def assert_tracking(localizer, within=0.02):
    assert localizer.estimate.pose == approx(true_pose(localizer.estimate.stamp), abs=within)
    assert localizer.health.level.name == 'OK' and localizer.dropped == {}


def test_the_examples_in_the_manual_run(room, capsys):
    write_bag(Path('my_bag'), drive())
    names = {}
    for block in re.findall(r'```python\n(.*?)```', PAGE, re.DOTALL):
        exec(block, names)
    assert names['track'].poses[-1] == approx(true_pose(5.9), abs=0.01)
    assert (names['x'], names['y'], names['yaw']) == approx((3.97, 2.0, 0.0), abs=0.03)
    assert 'Stop' not in capsys.readouterr().out


def test_every_public_name_has_a_docstring_and_is_in_the_manual(room):
    public = {name: getattr(kalman_localization, name) for name in kalman_localization.__all__}
    public |= {name: getattr(Localizer, name) for name in dir(Localizer(room)) if not name.startswith('_')}
    for name, thing in public.items():
        assert re.search(rf'[`.]{name}\b', PAGE), name
        arguments = set(inspect.signature(thing).parameters) - {'self'} if callable(thing) else ()
        assert thing.__doc__ and [a for a in arguments if f'{a}: ' not in thing.__doc__] == []
    assert set(kalman_localization.__all__) <= set(dir(kalman_localization))
    assert not hasattr(kalman_localization, 'Localiser')


@pytest.mark.parametrize(
    ('code', 'unwanted'),
    [
        ('import kalman_localization', {'numpy'}),
        ('from kalman_localization import *', {'rclpy', 'rosbags', 'lz4', 'matplotlib'}),
    ],
)
def test_importing_is_light(code, unwanted):
    command = [sys.executable, '-c', f'import sys; {code}; print(*sys.modules)']
    assert not unwanted & set(subprocess.check_output(command, cwd=CHECKOUT, text=True).split())


@pytest.mark.parametrize(
    ('messages', 'start', 'parameters', 'part'),
    [
        (drive, START, {'snis.window': 30}, {}),
        (lambda: drive(mounted_after=1.0), None, {}, {}),
        (lambda: odometry_on_tf(drive()), START, {}, {'start': 1.0, 'end': 5.0}),
        (lambda: without_mounts(drive()), START, {'filter': 'particle'}, {}),
        (
            lambda: with_clouds(drive(), keep_scans=True),
            START,
            {'cloud_topics': 'points', 'scan_topics': ''},
            {},
        ),
    ],
)
def test_a_run_gives_the_rows_of_replay(room, messages, start, parameters, part):
    write_bag(Path('bag'), messages())
    options = [f'--set={n}={v}' for n, v in parameters.items()] + [f'--{n}={v}' for n, v in part.items()]
    options += ['--initial-pose', *map(str, start)] if start else []
    assert main(['replay', 'bag', '--map', 'office.yaml', '--out', 'out', '--no-report', *options]) == 0
    rows = list(csv.DictReader(Path('out/estimates.csv').read_text().splitlines()))

    def columns(*names):
        return np.array([[float(row[name]) for name in names] for row in rows])

    localizer = Localizer(room, start, parameters)
    track = localizer.run(read_bag('bag', **part))
    assert track.stamps.tolist() == columns('stamp')[:, 0].tolist()
    assert track.poses == approx(columns('x', 'y', 'yaw'), abs=1e-6)
    variances = track.covariances[:, [0, 0, 1, 2], [0, 1, 1, 2]]
    assert variances == approx(columns('var_x', 'cov_xy', 'var_y', 'var_yaw'), rel=1e-5)
    assert np.c_[track.snis, track.thresholds] == approx(columns('snis', 'snis_threshold'), rel=1e-5)
    assert [('OK', 'WARN', 'ERROR')[level] for level in track.levels] == [row['level'] for row in rows]
    assert track.causes.tolist() == [row['cause'] for row in rows]
    assert localizer.estimate.pose == approx(track.poses[-1])


def test_measurements_given_by_hand_give_the_estimates_of_the_same_in_a_bag(room):
    track = Localizer(room, START).run(read_bag(write_bag(Path('bag'), drive())))
    localizer, poses = Localizer(room, START), []
    for tick in range(60):
        stamp, (x, y, yaw) = 100 + tick / 10, true_pose(tick / 10)
        localizer.add_odometry(stamp, (x - 1.0, y - 2.0, yaw), speed=0.3, turn_rate=0.03)
        localizer.add_scan(stamp, distances(tick / 10, ANGLES), ANGLES, min_range=0.1, max_range=10)
        poses.append(localizer.estimate.pose)
    assert np.array(poses) == approx(track.poses, abs=1e-4)


def test_a_bag_may_be_run_in_parts_and_followed_by_measurements(room):
    bag, localizer = write_bag(Path('bag'), odometry_on_tf(drive())), Localizer(room, START)
    first, second = (localizer.run(read_bag(bag, **part)) for part in ({'end': 3.02}, {'start': 3.02}))
    assert [*first.stamps, *second.stamps] == approx(100 + np.arange(60) / 10)
    x, y, yaw = true_pose(6.0)
    assert localizer.add_odometry(106.0, (x - 1.0, y - 2.0, yaw)) and localizer.estimate.stamp == 106.0
    assert localizer.estimate.pose == approx((x, y, yaw), abs=0.01) and localizer.health.level == 0


@pytest.mark.parametrize(
    'odometry',
    [
        by_pose,
        lambda localizer, time: localizer.add_odometry(time, speed=0.3, heading=2.0 + 0.03 * time),
        lambda localizer, time: localizer.add_odometry(time, speed=0.3, turn_rate=0.03),
    ],
)
def test_each_kind_of_odometry_carries_the_pose(room, odometry):
    localizer = driven(Localizer(room, true_pose(0.0)), odometry)
    assert localizer.estimate.pose == approx(true_pose(5.9), abs=0.005)


def test_ranges_correct_the_pose_from_mounts_that_are_remembered(room):
    mounts = {'front': (0.3, 0.0, 0.0), 'left': (0.0, 0.2, pi / 2), 'base_link': (0.1, -0.2, -pi / 2)}

    def by_ranges(localizer, time):
        for frame, mount in mounts.items():
            given = mount if time == 0.0 else None
            assert localizer.add_range(
                time, distances(time, 0.0, mount), frame=frame, mount=given, max_range=9
            )

    assert_tracking(driven(Localizer(room, START), by_pose, by_ranges, seconds=12.0), within=0.04)


def test_a_scan_may_have_uneven_angles_in_any_order_and_a_mount_that_moves(room):
    random = np.random.default_rng(0)

    def by_turret(localizer, time):
        angles, mount = random.uniform(0.0, 2 * pi, 120), (0.2, 0.1, time)
        ranges = np.where(random.random(120) < 0.1, nan, distances(time, angles, mount))
        assert localizer.add_scan(time, ranges.tolist(), angles, mount=mount)

    assert_tracking(driven(Localizer(room, START), by_pose, by_turret))


def test_parameters_may_be_nested_hold_arrays_and_override_a_mount(room):
    parameters = {
        'initial_pose': {'x': 1.1, 'y': np.float32(2)},
        'sensors': {'laser': {'mount': np.zeros(3)}},
    }

    def by_wrong_mount(localizer, time):
        localizer.add_scan(time, distances(time, ANGLES), ANGLES, mount=(1, 1, 1))

    assert_tracking(driven(Localizer(room, parameters=parameters), by_pose, by_wrong_mount))


@pytest.mark.parametrize(
    ('call', 'reason'),
    [
        (lambda it: it.add_odometry(2.0, (nan, 0, 0)), 'bad odometry'),
        (lambda it: it.add_odometry(2.0, (0, 0, inf)), 'bad odometry'),
        (lambda it: it.add_odometry(2.0, speed=nan, heading=0), 'bad odometry'),
        (lambda it: it.add_odometry(nan, (0, 0, 0)), 'bad stamp'),
        (lambda it: it.add_range(1.7e18, 1.0), 'bad stamp'),
        (lambda it: it.add_range(2.0, 1.0, frame='laser', max_range=nan), 'bad range limits'),
        (lambda it: it.add_scan(2.0, [1, 1], [0, 90]), 'bad scan angles'),
        (lambda it: it.add_scan(2.0, [1, 1], [0, nan]), 'bad scan angles'),
        (lambda it: it.add_scan(2.0, [1, 1], [0, 0]), 'bad scan angles'),
    ],
)
def test_a_bad_measurement_is_dropped_counted_and_logged(room, caplog, call, reason):
    localizer = driven(Localizer(room, START), by_pose, by_lidar, seconds=2.0)
    before = localizer.estimate
    assert call(localizer) is False and localizer.dropped == {reason: 1}
    assert [record.name for record in caplog.records] == ['kalman_localization']
    assert localizer.estimate.pose == before.pose and localizer.estimate.stamp == before.stamp


@pytest.mark.parametrize(
    ('call', 'text'),
    [
        (lambda room: Localizer('office.yaml'), 'what load_map returns'),
        (lambda room: Localizer(room, (1, 2)), 'initial_pose is .* three numbers'),
        (lambda room: Localizer(room, (1, nan, 0)), 'initial_pose.y is nan'),
        (lambda room: Localizer(room, parameters={'snis.windwo': 3}), "nearest is 'snis.window'"),
        (lambda room: Localizer(room, parameters={'snis.window': 0}), 'must be from 1'),
        (lambda room: Localizer(room, parameters=['snis.window']), 'must be a dict'),
        (lambda room: Localizer(room, parameters={'sensor_height': 1}), 'Give sensor_height to load_map'),
        (lambda room: Localizer(room).add_odometry(1.0, speed=0.3), 'needs a pose, or'),
        (lambda room: Localizer(room).add_odometry(1.0, (0, 0, 0), heading=1), 'not both'),
        (lambda room: Localizer(room).add_odometry(None, (0, 0, 0)), 'stamp is None'),
        (lambda room: Localizer(room).add_range(1.0, '2'), "distance is '2'"),
        (lambda room: Localizer(room).add_range(1.0, 2.0, frame=''), 'must be a name'),
        (lambda room: Localizer(room).add_range(1.0, 2.0, mount=(0, nan, 0)), 'mount is .*nan'),
        (lambda room: Localizer(room).add_scan(1.0, [1, 2], [0]), 'angles is .* 2 numbers'),
        (lambda room: Localizer(room).add_scan(1.0, [[1], [2, 3]], [0, 1]), 'ranges is'),
        (lambda room: Localizer(room).run('bag'), 'what read_bag returns'),
        (lambda room: Localizer(room).run(read_bag('office.yaml')), 'office.yaml'),
        (lambda room: load_map('nowhere.yaml'), 'nowhere.yaml'),
        (lambda room: read_bag('nowhere'), 'nowhere does not exist'),
        (lambda room: read_bag('.', start=5, end=2), 'leave nothing'),
    ],
)
def test_a_mistake_of_the_callers_raises_a_value_error(room, call, text):
    with pytest.raises(ValueError, match=text):
        call(room)


def test_a_bag_that_gives_no_row_is_refused(room):
    messages = [(topic, m) for topic, m in odometry_on_tf(drive(1.0), 'a', 'b')]
    with pytest.raises(ValueError, match='no transform from an odom frame'):
        Localizer(room).run(read_bag(write_bag(Path('bag'), messages)))


def test_changing_what_was_given_or_handed_out_changes_nothing(room):
    def early_lidar(localizer, time):
        """The scan waits inside for its odometry, while its arrays are the caller's to change."""
        ranges, angles, mount = distances(time, ANGLES), ANGLES.copy(), np.zeros(3)
        localizer.add_scan(time, ranges, angles, mount=mount)
        return ranges, angles, mount

    def vandal(localizer, time):
        handed_out = [localizer.estimate.covariance] if localizer.estimate else []
        for array in (*early_lidar(localizer, time), *handed_out):
            array[:] = nan
        localizer.dropped['made up'] = 1

    calm, disturbed = (driven(Localizer(room, START), step, by_pose) for step in (early_lidar, vandal))
    assert_tracking(disturbed)
    disturbed.estimate.covariance[:] = nan
    assert disturbed.estimate.pose == calm.estimate.pose and isinstance(calm.estimate.pose, tuple)
    assert np.array_equal(disturbed.estimate.covariance, calm.estimate.covariance)
    assert [
        name for handle in (room, read_bag('office.yaml')) for name in dir(handle) if name[0] != '_'
    ] == []
