"""What a new user's bag and command line bring: missing mounts, parts of bags, references, other files."""

import os
import re
import resource
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from pytest import approx
from support.bag_writing import (
    ROOM,
    ROOM_START,
    drive,
    initial_pose,
    odometry,
    odometry_on_tf,
    pose_stamped,
    transform,
    true_pose,
    without_mounts,
    write_bag,
)

from kalman_localization import __version__
from kalman_localization.cli import main
from kalman_localization.geometry import between
from kalman_localization.tuning import thinning

CHECKOUT = Path(__file__).parents[2]
START = ('--initial-pose', *ROOM_START)
REPLAY = ('replay', 'bag', '--map', 'room.yaml', '--out', 'out', '--no-report')
TUNE = ('tune', 'bag', '--map', 'room.yaml', '--out', 'tuned.yaml')
both_commands = pytest.mark.parametrize('command', [REPLAY, TUNE], ids=['replay', 'tune'])


@pytest.fixture(autouse=True)
def in_a_folder_with_a_map(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path('room.yaml').write_text(ROOM)


def run(messages, *words):
    write_bag(Path('bag'), messages)
    return main(words)


def trajectory():
    return np.loadtxt('out/trajectory.tum')[:, :3]


def with_second_lidar(messages):
    for topic, message in messages:
        yield topic, message
        if topic == '/scan':
            message.header.frame_id = 'rear lidar'
            yield '/rear', message


def test_the_version(capsys):
    with pytest.raises(SystemExit) as stop:
        main(['--version'])
    assert (stop.value.code, capsys.readouterr().out) == (0, f'kalman-localization {__version__}\n')


@both_commands
@pytest.mark.parametrize('form', [list, odometry_on_tf])
def test_a_lone_lidar_with_no_transform_is_put_at_the_origin(command, form, capsys):
    assert run(form(without_mounts(drive(8.0))), *command, *START) == 0
    printed, warnings = capsys.readouterr()
    assert "assumed to be at the base's origin" in warnings and 'sensors.laser.mount=' in warnings
    assert re.search(r'Verdict  Localized\.|odometry.distance_scale +1 +[\d.]+ +[\d.]+ \+-', printed)


def test_nothing_is_assumed_of_a_lidar_whose_transform_comes_late(capsys):
    assert run(drive(8.0, lidar=(0.0, 0.0, 2.0), mounted_after=5.0), *REPLAY, *START) == 0
    assert 'assumed' not in capsys.readouterr().err
    assert trajectory()[-1, 1:] == approx(true_pose(7.9)[:2], abs=0.02)


@both_commands
def test_for_several_sensors_with_no_transform_the_options_to_fill_in_are_printed(command, capsys):
    assert run(with_second_lidar(without_mounts(drive(3.0))), *command, *START) == 2
    refusal = capsys.readouterr().err
    options = shlex.split(refusal[refusal.index('--set') :].replace('X, Y, YAW', '0, 0, 0'))
    assert options[1::2] == ['sensors.laser.mount=[0, 0, 0]', 'sensors.rear lidar.mount=[0, 0, 0]']
    assert main([*command, *START, *options]) == 0
    assert 'transform' not in capsys.readouterr().err


def test_a_sensor_with_no_transform_beside_one_that_has_one_is_named_and_left_out(capsys):
    assert run(with_second_lidar(drive(3.0)), *REPLAY, *START) == 0
    printed, warnings = capsys.readouterr()
    assert "--set 'sensors.rear lidar.mount=[X, Y, YAW]'" in warnings and '30 (no mount)' in printed


@pytest.mark.parametrize(
    ('options', 'source'),
    [((), 'on TF'), (('--set', 'sensors.laser.mount=[0, 35, 0]'), 'sensors.laser.mount')],
)
def test_a_mount_that_is_far_from_the_base_is_blamed_and_not_the_map(options, source, capsys):
    messages = [
        ('/tf_static', transform('base_link', 'laser', (35.0, 0.0, 0.0))),
        *without_mounts(drive(4.0)),
    ]
    assert run(messages, *REPLAY, *START, *options) == 0
    printed = capsys.readouterr().out
    for line in ('Verdict', 'Note'):
        assert re.search(f"{line} .*The mount of 'laser' is 35.0 m from the base.*{source}", printed)
    assert 'right map' not in printed


@pytest.mark.parametrize('form', [list, odometry_on_tf])
@pytest.mark.parametrize('topic', ['/tf_static', '/tf'])
def test_a_part_of_a_bag_has_the_mounts_from_before_it(form, topic, capsys):
    lidar = (0.0, 0.0, 2.0)
    messages = [
        (topic, transform('base_link', 'laser', rpy=lidar)),
        *without_mounts(drive(12.0, lidar=lidar)),
    ]
    start = ('--initial-pose', *map(str, true_pose(4.0)))
    assert run(form(messages), *REPLAY, *start, '--start', '4.01', '--end', '9') == 0
    assert trajectory()[[0, -1]] == approx(
        np.array([(104.0, *true_pose(4.0)[:2]), (108.9, *true_pose(8.9)[:2])]), abs=0.02
    )
    printed, warnings = capsys.readouterr()
    assert 'from 4.01 s to 9 s' in printed and not warnings


def test_tune_uses_only_the_part_that_is_asked_for(capsys):
    start = ('--initial-pose', *map(str, true_pose(10.0)))
    assert run(drive(15.0), *TUNE, *start, '--start', '10', '--end', '11') == 0
    assert 'hardly moved' in capsys.readouterr().out


def test_tune_holds_only_so_much_of_a_long_bag(capsys, monkeypatch):
    monkeypatch.setattr(thinning, 'MAX_SECONDS', 1.0)
    assert run(drive(15.0), *TUNE, *START) == 0
    printed, warnings = capsys.readouterr()
    assert 'hardly moved' in printed and '--start and --end' in warnings


def test_running_out_of_memory_is_no_traceback(capsys, monkeypatch):
    monkeypatch.setattr('kalman_localization.commands.tune.tune', lambda *_: np.zeros(1 << 58))
    assert run(drive(1.0), *TUNE) == 2
    assert 'not enough memory' in capsys.readouterr().err and not Path('tuned.yaml').exists()


def with_truth(messages, as_message, offset=0.0):
    for topic, message in messages:
        if topic == '/scan':
            stamp = message.header.stamp.sec + message.header.stamp.nanosec / 1e9
            x, y, yaw = true_pose(stamp - 100.0)
            yield '/mocap/truth', as_message((x, y + offset, yaw), stamp)
        yield topic, message


def rmse(printed):
    return float(re.search(r'RMSE (\S+) m', printed)[1])


@pytest.mark.parametrize('form', [list, odometry_on_tf])
@pytest.mark.parametrize(
    'as_message',
    [
        lambda at, stamp: pose_stamped(at, stamp=stamp),
        lambda at, stamp: initial_pose(at, stamp=stamp),
        lambda at, stamp: odometry(stamp, at, frame='map'),
    ],
    ids=['PoseStamped', 'PoseWithCovarianceStamped', 'Odometry'],
)
def test_the_reference_may_be_a_topic(as_message, form, capsys):
    messages = with_truth(form(drive(3.0)), as_message, offset=0.2)
    assert run(messages, *REPLAY, *START, '--reference', '/mocap/truth') == 0
    printed, warnings = capsys.readouterr()
    assert rmse(printed) == approx(0.2, abs=0.01) and 'of 30 poses' in printed
    assert '/mocap/truth' not in printed and not warnings


@pytest.mark.parametrize('is_joined', [True, False])
def test_a_reference_in_another_frame_is_moved_onto_the_map_or_warned_of(is_joined, capsys):
    world = (3.0, -1.0, 0.5)
    joining = [('/tf_static', transform('map', 'world', (*world[:2], 0.0), (0.0, 0.0, world[2])))]
    messages = with_truth(drive(3.0), lambda at, stamp: pose_stamped(between(world, at), 'world', stamp))
    assert run([*joining * is_joined, *messages], *REPLAY, *START, '--reference', 'truth') == 0
    printed, warnings = capsys.readouterr()
    assert (rmse(printed) < 0.01) == is_joined
    assert ("in the frame 'world'" in warnings) != is_joined


def test_a_reference_topic_with_no_sound_pose_is_refused(capsys):
    messages = with_truth(drive(1.0), lambda _, stamp: pose_stamped((np.nan, 0.0, 0.0), stamp=stamp))
    assert run(messages, *REPLAY, '--reference', '/mocap/truth') == 2
    assert 'no usable pose' in capsys.readouterr().err


def test_the_verdict_says_first_how_far_the_robot_drove_on_a_wrong_pose(capsys):
    messages = with_truth(drive(10.0), lambda at, stamp: pose_stamped(at, stamp=stamp), offset=1.0)
    assert run(messages, *REPLAY, *START, '--reference', '/mocap/truth') == 0
    assert capsys.readouterr().out.startswith('Verdict  Drove 3.0 m on a wrong pose.')


def test_a_given_pose_is_confirmed_and_not_found(capsys):
    assert run(drive(6.0, mounted_after=2.0), *REPLAY, *START) == 0
    assert 'The given pose was confirmed after' in capsys.readouterr().out


NAV2 = 'kalman_localization: {ros__parameters: {recover: true}}\nmap_server: {ros__parameters: {a: 1}}\n'


@pytest.mark.parametrize(
    ('words', 'name', 'text'),
    [
        ((*REPLAY, '--updated-map', 'site.yaml'), 'site.png', None),
        ((*REPLAY, '--updated-map', 'site.yaml'), 'site.yaml', ROOM),
        ((*REPLAY, '--picture', 'site.png'), 'site.png', None),
        (REPLAY, 'out/estimates.csv', 'item,price'),
        (REPLAY, 'out/report.html', '<h1>My thesis</h1>'),
        (REPLAY, 'out/trajectory.tum/notes.txt', 'a folder is in the way'),
        (TUNE, 'tuned.yaml', ROOM),
        (TUNE, 'tuned.yaml', NAV2),
        (TUNE, 'tuned.yaml', 'planner_server: {ros__parameters: {a: 1}}'),
    ],
)
def test_a_file_of_another_kind_is_not_replaced(words, name, text, capsys):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text) if text else Image.new('L', (4, 4)).save(path)
    before = path.read_bytes()
    assert run(drive(0.5), *words, *START) == 2
    assert 'would be overwritten' in capsys.readouterr().err and path.read_bytes() == before


@pytest.mark.parametrize(
    'words', [(*REPLAY[:-1], '--updated-map', 'site.yaml', '--picture', 'map.png'), TUNE]
)
def test_a_command_replaces_its_own_files(words):
    assert run(drive(0.5), *words, *START) == 0
    assert main([*words, *START]) == 0


def started(*words, before):
    return subprocess.Popen(
        [sys.executable, '-B', '-m', 'kalman_localization', *words, *START],
        env=os.environ | {'PYTHONPATH': os.pathsep.join([str(CHECKOUT), *sys.path])},
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=before,
    )


@pytest.mark.parametrize(
    ('words', 'name'), [(REPLAY, 'out/(estimates.csv|trajectory.tum)'), (TUNE, 'tuned.yaml')]
)
def test_a_write_that_fails_names_its_file_and_leaves_nothing(words, name):
    write_bag(Path('bag'), drive(1.0))
    process = started(*words, before=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)))
    assert re.fullmatch(f'error: {name}: File too large.\n', process.communicate()[1])
    assert process.returncode == 2
    assert not [*Path().glob('.*'), *Path().glob('out/*'), *Path().glob('tuned.yaml')]


def test_under_nohup_a_hang_up_changes_nothing():
    write_bag(Path('bag'), drive(15.0))
    with started(*REPLAY, before=lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN)) as process:
        while process.poll() is None and not list(Path().glob('out/.*/estimates.csv')):
            time.sleep(0.005)
        process.send_signal(signal.SIGHUP)
    assert process.returncode == 0 and len(trajectory()) == 150
