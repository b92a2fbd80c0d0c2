import csv
import os
import signal
import subprocess
import sys
import time
from math import cos, nan, sin
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from pytest import approx
from support.bag_writing import (
    ROOM,
    ROOM_START,
    drive,
    odometry,
    odometry_on_tf,
    scan,
    transform,
    true_pose,
    write_bag,
)

from kalman_localization.cli import main
from kalman_localization.maps.load import load_map

CHECKOUT = Path(__file__).parents[2]
START = ('--initial-pose', *ROOM_START)


@pytest.fixture(autouse=True)
def in_a_folder_with_a_map(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path('room.yaml').write_text(ROOM)


def replay(messages, *options, out='out'):
    bag = write_bag(Path(f'bag_for_{out}'), messages)
    assert main(['replay', str(bag), '--map', 'room.yaml', '--out', out, *options]) == 0
    return rows(f'{out}/estimates.csv')


def rows(path):
    with open(path, newline='', encoding='utf-8') as file:
        return list(csv.DictReader(file))


def columns(table, *names):
    return np.array([[float(row[name]) for name in names] for row in table])


def test_a_replay_writes_its_files_and_a_summary(capsys):
    truth = [(100.05 + second, *true_pose(second + 0.05)) for second in range(5)]
    np.savetxt('true.tum', [(t, x, y, 0, 0, 0, sin(a / 2), cos(a / 2)) for t, x, y, a in truth])
    table = replay(drive(), *START, '--reference', 'true.tum', '--picture', 'map.png')
    assert columns(table, 'stamp')[:, 0] == approx(100 + np.arange(60) / 10)
    assert columns(table, 'x', 'y', 'yaw')[-1] == approx(true_pose(5.9), abs=0.01)
    assert (table[-1]['level'], table[-1]['cause']) == ('OK', '')
    trajectory = np.loadtxt('out/trajectory.tum', delimiter=' ')
    assert trajectory[:, :3] == approx(columns(table, 'stamp', 'x', 'y'))
    assert 2 * np.arctan2(*trajectory[:, 6:].T) == approx(columns(table, 'yaw')[:, 0], abs=1e-6)
    assert sorted(os.listdir('out')) == ['estimates.csv', 'report.html', 'trajectory.tum']
    with Image.open('map.png') as picture:
        assert picture.width > 900
    summary = capsys.readouterr().out
    assert all(words in summary for words in ('Localized.', 'WARN', 'RMSE 0.00', 'of 5 poses', '/scan (60)'))


def test_odometry_on_tf_gives_the_same_estimates_as_on_its_topic():
    def table(messages, *options, out):
        return columns(replay(messages, *START, '--no-report', *options, out=out), 'stamp', 'x', 'y', 'yaw')

    expected = table(drive(3.0), out='topic')
    assert table(odometry_on_tf(drive(3.0)), out='tf') == approx(expected, abs=0.002)
    both = [('/odom', odometry(100.0, (9.0, 9.0, 0.0))), *odometry_on_tf(drive(3.0))]
    assert table(both, '--set', 'odometry.source=tf', out='both') == approx(expected, abs=0.002)


def test_tf_without_odometry_in_it_is_refused(capsys):
    write_bag(Path('bag'), [('/tf', transform('base_link', 'laser')), ('/scan', scan([1.0]))])
    assert main(['replay', 'bag', '--map', 'room.yaml', '--out', 'out']) == 2
    assert 'no transform from an odom frame' in capsys.readouterr().err


def test_advice_on_the_set_up_is_in_the_summary_and_the_report(capsys):
    messages = [
        (topic, transform('base_link', 'laser') if topic == '/tf_static' else message)
        for topic, message in drive(18.0, lidar=(0.0, 0.0, np.pi / 2))
    ]
    assert replay(messages, *START)[-1]['cause'] == 'sensor:laser'
    for text in (capsys.readouterr().out, Path('out/report.html').read_text()):
        assert 'fits if it is turned by 90 degrees' in text


def test_a_misspelt_topic_is_named_with_the_nearest(capsys):
    replay(drive(0.5), *START, '--no-report', '--set', 'scan_topics=scna')
    assert 'no topic scna. The nearest is /scan' in capsys.readouterr().err


def test_a_row_has_the_correction_of_its_own_stamp_and_nothing_from_later():
    start = ('--initial-pose', '1.2', '2', '-1e-3', '--no-report')
    short, long = replay(drive(2.0), *start, out='short'), replay(drive(4.0), *start, out='long')
    assert short == long[:20]
    assert float(short[0]['x']) == approx(1.0, abs=0.05)


def test_before_the_search_has_a_guess_rows_show_the_health_and_no_nan():
    table = replay(drive(2.0, mounted_after=1.0))
    assert len(table) == 20 and np.isfinite(columns(table, *list(table[0])[:10])).all()
    assert (table[0]['level'], float(table[0]['x']), float(table[0]['var_x'])) == ('ERROR', 0.0, 1e12)
    placed = [row for row in table if float(row['var_x']) < 1e12]
    assert len(Path('out/trajectory.tum').read_text().splitlines()) == len(placed)


def test_stamps_that_restart_begin_new_files_and_lose_no_row(capsys):
    first = replay([*drive(6.0), *drive(5.0)], *START)
    second = rows('out/estimates.restart1.csv')
    assert columns(first, 'stamp')[:, 0] == approx(100 + np.arange(60) / 10)
    assert len(second) >= 48 and (np.diff(columns(second, 'stamp')[:, 0]) > 0).all()
    assert len(np.loadtxt('out/trajectory.restart1.tum')) == len(second)
    assert 'estimates.restart1.csv' in capsys.readouterr().err


def test_the_config_gives_way_to_set_and_that_to_the_initial_pose(capsys):
    Path('nav2.yaml').write_text(
        'amcl:\n  ros__parameters:\n    alpha1: 0.2\n    set_initial_pose: true\n'
        '    initial_pose: {x: 3.0, y: 4.0}\n'
    )
    options = ['--no-report', '--config', 'nav2.yaml', '--set', 'initial_pose.y:=1']
    assert columns(replay(drive(0.5, mounted_after=9), *options), 'x', 'y')[0] == approx([3, 1])
    assert capsys.readouterr().err.count('ignored: alpha1') == 1
    assert columns(replay(drive(0.5, mounted_after=9), *options, *START, out='b'), 'x', 'y')[0] == approx(
        [1, 2]
    )


@pytest.mark.parametrize('is_set', [True, False])
def test_set_initial_pose_switches_the_pose_in_the_config_on_and_off(is_set):
    Path('nav2.yaml').write_text(
        f'amcl:\n  ros__parameters:\n    set_initial_pose: {not is_set}\n'
        '    initial_pose: {x: 3.0, y: 4.0}\n'
    )
    options = ['--no-report', '--config', 'nav2.yaml', '--set', f'set_initial_pose={is_set}']
    first = replay(drive(0.5, mounted_after=9), *options)[:1]
    assert columns(first, 'x', 'y')[0] == approx([3, 4] if is_set else [0, 0])
    assert (columns(first, 'var_x').item() < 1) == is_set


def test_the_map_may_be_named_in_the_config():
    Path('robot').mkdir()
    Path('room.yaml').rename('robot/room.yaml')
    Path('robot/params.yaml').write_text('/**: {ros__parameters: {map: room.yaml}}')
    write_bag(Path('bag'), drive(0.5))
    assert (
        main(['replay', 'bag', '--config', 'robot/params.yaml', '--out', 'out', '--no-report', *START]) == 0
    )


def test_a_frame_id_cannot_steer_the_terminal(capsys):
    replay(drive(3.0, frame='a\x1b[2J\nb', mounted_after=9), *START, '--no-report')
    shown = ''.join(capsys.readouterr())
    assert '\x1b' not in shown and 'a\\x1b[2J\\nb' in shown


@pytest.mark.parametrize(
    ('options', 'cause'),
    [
        (['--map', 'nowhere.yaml'], 'nowhere.yaml'),
        (['--config', 'bad.yaml'], "bad.yaml, line 3: There is no parameter 'snis.windw'. The nearest is"),
        (['--set', 'odometry.turn_noise=-1'], '--set: odometry.turn_noise'),
        (['--set', 'history'], 'NAME=VALUE'),
        (['--set', 'sensors.laser.wall=north'], 'north'),
        (['--initial-pose', '1', 'nan', '0'], '--initial-pose: initial_pose.y'),
        (['--reference', 'room.yaml'], 'room.yaml'),
        (['--reference', 'out/trajectory.tum'], 'overwritten'),
        (['--out', 'room.yaml'], 'room.yaml cannot be written'),
        (['--picture', 'map.jpg'], '.png'),
        (['--picture', 'room.yaml/map.png'], 'map.png: cannot be written'),
        (['--reference', 'missing.tum'], 'missing.tum: cannot be read'),
        (['--reference', '/mocap'], '/mocap is neither a file nor'),
        (['--start', '-1'], 'leave nothing of the bag'),
        (['--start', 'nan'], 'leave nothing of the bag'),
        (['--start', '3', '--end', '2'], 'leave nothing of the bag'),
        (['--start', '30'], 'is only 0.5 s long'),
        (['--start', '0.01', '--end', '0.02'], 'no odometry from 0.01 s to 0.02 s'),
        (['--updated-map', 'new.pgm'], 'end its name in .yaml'),
        (['--updated-map', 'room.yaml/new.yaml'], 'cannot be written'),
    ],
)
def test_unusable_input_exits_2_with_the_cause(capsys, options, cause):
    Path('bad.yaml').write_text('/**:\n  ros__parameters:\n    snis.windw: 3\n')
    write_bag(Path('bag'), drive(0.5))
    assert main(['replay', 'bag', '--map', 'room.yaml', '--out', 'out', *options]) == 2
    assert cause in capsys.readouterr().err
    assert not list(Path().glob('out/*'))


def test_a_bag_whose_every_message_is_dropped_exits_2(capsys):
    write_bag(Path('bag'), [('/odom', odometry(at=(nan, 0.0, 0.0))), ('/scan', scan([1.0], frame=''))])
    assert main(['replay', 'bag', '--map', 'room.yaml', '--out', 'out']) == 2
    assert '1 (bad odometry)' in capsys.readouterr().err


@pytest.mark.parametrize('interruption', [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_an_interrupted_replay_leaves_the_earlier_results(interruption):
    replay(drive(1.0), *START, '--no-report')
    before = {file: file.read_bytes() for file in Path('out').iterdir()}
    write_bag(Path('long'), drive(15.0))
    command = [
        sys.executable,
        '-m',
        'kalman_localization',
        'replay',
        'long',
        '--map',
        'room.yaml',
        '--out',
        'out',
    ]
    with subprocess.Popen(
        [*command, *START],
        env=os.environ | {'PYTHONPATH': os.pathsep.join([str(CHECKOUT), *sys.path])},
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(interruption, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not list(Path('out').glob('.*/estimates.csv')):
            time.sleep(0.005)
        process.send_signal(interruption)
        assert 'Traceback' not in process.stderr.read()
    assert process.returncode == 130
    assert {file: file.read_bytes() for file in Path('out').iterdir()} == before


def test_a_wall_that_is_gone_is_reported_and_left_out_of_the_updated_map(capsys):
    Path('room.yaml').write_text(ROOM + '  - segment: [3, 4, 3.6, 4]\n')
    replay(drive(12.0), *START, '--updated-map', 'maps/new.yaml')
    assert '0 new, 1 gone. The largest: gone, 0.7 x 0.1 m at (3.3, 4.0)' in capsys.readouterr().out
    assert 'm at (3.3, 4.0)' in Path('out/report.html').read_text()
    updated = load_map('maps/new.yaml')
    assert np.count_nonzero(updated.occupied) == 2 * (8 + 5) / 0.05
    assert np.count_nonzero(updated.free) == 159 * 99
    replay(
        drive(12.0), *START, '--map', 'maps/new.yaml', '--no-report', '--updated-map', 'same.yaml', out='b'
    )
    assert 'No change was seen' in capsys.readouterr().out
    assert Path('same.png').read_bytes() == Path('maps/new.png').read_bytes()


def test_the_picture_never_replaces_the_maps_image(capsys):
    replay(drive(0.5), *START, '--no-report', '--updated-map', 'grid.yaml')
    before = Path('grid.png').read_bytes()
    assert main(['replay', 'bag_for_out', '--map', 'grid.yaml', '--out', 'out', '--picture', 'grid.png']) == 2
    assert 'would be overwritten' in capsys.readouterr().err
    assert Path('grid.png').read_bytes() == before


@pytest.mark.parametrize(
    'name', ['grid.yaml', 'grid.yml', 'link.yaml', 'robot.yaml', 'bag/metadata.yaml', 'picture.yaml']
)
def test_the_updated_map_overwrites_no_input(name, capsys):
    replay(drive(0.5), *START, '--no-report', '--updated-map', 'grid.yaml')
    Path('link.yaml').symlink_to('grid.yaml')
    Path('robot.yaml').write_text('/**: {ros__parameters: {map: grid.yaml}}')
    write_bag(Path('bag'), drive(0.5))
    before = {file: file.read_bytes() for file in Path().rglob('*.*')}
    options = ['--config', 'robot.yaml', '--picture', 'picture.png', '--updated-map', name]
    assert main(['replay', 'bag', '--out', 'out', *options]) == 2
    assert 'would be overwritten' in capsys.readouterr().err
    assert {file: file.read_bytes() for file in Path().rglob('*.*')} == before
