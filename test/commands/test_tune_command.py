import re
from math import pi
from pathlib import Path

import pytest
import yaml
from pytest import approx
from support.bag_writing import ROOM, ROOM_START, drive, transform, write_bag
from support.recordings import recording

from kalman_localization.cli import main
from kalman_localization.settings.files import read_parameter_file

START = ('--initial-pose', *ROOM_START)
EARLIER = 'robot: {kalman_localization: {ros__parameters: {recover: false}}}'
CONFIG = """
amcl:
  ros__parameters:
    use_sim_time: true
    alpha1: 0.2
    map: ../room.yaml
    scan_topic: scan
    range_topics: ['']
    global_frame_id: '1e3'
    transform_tolerance: 2
    odometry: {turn_scale: 1.01, distance_scale: 1.1}
"""


@pytest.fixture(autouse=True)
def in_a_folder_with_a_map(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path('room.yaml').write_text(ROOM)


def tune(messages, *options, out='tuned.yaml'):
    return main(['tune', str(write_bag(Path('bag'), messages)), '--out', out, *options])


def test_the_file_is_commented_and_replay_loads_it(capsys):
    assert tune(drive(15.0), '--map', 'room.yaml', *START, '--set', 'sensors.laser.bias=0.02') == 0
    printed, text = capsys.readouterr().out, Path('tuned.yaml').read_text()
    values = read_parameter_file('tuned.yaml')
    assert values['odometry.distance_scale'] == approx(1.0, abs=0.002)
    assert '# True over reported distance' in text
    assert not [name for name in values if name.startswith('initial_pose')]
    # On one steady arc, a turn scale cannot be told from a veer.
    assert 'odometry.turn_scale' not in values
    assert '# - odometry.turn_scale is not determined' in text
    lines = {line.split('  ')[0]: line for line in printed.splitlines()}
    assert 'not determined' in lines['odometry.turn_scale']
    assert lines['Parameter'].split()[1:3] == ['Before', 'After']
    before, after = map(float, lines['Log-likelihood of a reading'].split()[-2:])
    assert after > before
    assert 'too small' in lines['sensors.laser.sigma']
    assert (
        main(['replay', 'bag', '--map', 'room.yaml', '--config', 'tuned.yaml', '--out', 'out', '--no-report'])
        == 0
    )


def test_what_was_given_is_kept_in_types_that_ros_accepts():
    Path('config').mkdir()
    Path('config/robot.yaml').write_text(CONFIG)
    given = ('--set', 'snis.window=30', '--set', 'sensors.laser.mount=0,0,0', '--set', 'initial_pose.x=1.1')
    assert tune(drive(15.0), '--config', 'config/robot.yaml', *given, *START, out='a/b/tuned.yaml') == 0
    text = Path('a/b/tuned.yaml').read_text()
    values = yaml.safe_load(text)['/**']['ros__parameters']
    expected = {
        'use_sim_time': True,
        'scan_topics': ['scan'],
        'range_topics': [''],
        'global_frame_id': '1e3',
        'transform_tolerance': 2.0,
        'odometry.turn_scale': 1.01,
        'snis.window': 30,
        'sensors.laser.mount': [0.0, 0.0, 0.0],
        'initial_pose.x': 1.1,
    }
    assert repr({name: values[name] for name in expected}) == repr(expected)
    assert Path(values['map']).is_absolute() and Path(values['map']).samefile('room.yaml')
    assert values['odometry.distance_scale'] == approx(1.0, abs=0.002)
    assert 'given as 1.1' in text


@pytest.mark.parametrize('roll', [0.0, pi])
def test_a_wrong_mount_is_written_unless_only_tf_can_describe_it(roll, capsys):
    messages = [('/tf_static', transform('base_link', 'laser', rpy=(roll, 0.0, 0.08)))]
    messages += [pair for pair in drive(15.0, lidar=(roll, 0.0, 0.0)) if pair[0] != '/tf_static']
    assert tune(messages, '--map', 'room.yaml', *START) == 0
    mount = read_parameter_file('tuned.yaml').get('sensors.laser.mount')
    assert mount == (None if roll else approx([0.0, 0.0, 0.0], abs=0.01))
    assert ('only TF can say' in capsys.readouterr().out) == bool(roll)


@pytest.mark.long
def test_a_real_depth_cameras_mount_is_mended(capsys):
    bag, plan, start, reference = recording('depth_2023a')
    given = [str(bag), '--map', str(plan), '--initial-pose', *map(str, start)]
    assert main(['tune', *given, '--out', 'tuned.yaml']) == 0
    assert 'sensors.camera.mount' in read_parameter_file('tuned.yaml')
    options = ['--config', 'tuned.yaml', '--reference', str(reference), '--out', 'out', '--no-report']
    assert main(['replay', *given, *options]) == 0
    assert float(re.search(r'RMSE (\S+) m', capsys.readouterr().out)[1]) < 0.09


def test_the_sensors_of_a_palm_sized_drone_are_not_moved(capsys):
    bag, plan, start, _ = recording('tof_ring_32')
    assert (
        main(['tune', str(bag), '--map', str(plan), '--initial-pose', *map(str, start), '--out', 'a.yaml'])
        == 0
    )
    values = read_parameter_file('a.yaml')
    assert not [name for name in values if name.endswith('.mount')]
    assert all(abs(value) < 0.03 for name, value in values.items() if name.endswith('.bias'))
    assert "cannot tell it from the sensor's other values" in capsys.readouterr().out


def test_a_file_with_nothing_determined_still_sets_something_for_ros(capsys):
    assert tune(drive(1.0), '--map', 'room.yaml', *START) == 0
    assert read_parameter_file('tuned.yaml') == {'filter': 'ekf'}
    assert 'hardly moved' in capsys.readouterr().out


def test_a_frame_name_stays_text():
    frame = 'la: ser #\n"é'
    assert (
        tune(drive(15.0, frame=frame), '--map', 'room.yaml', *START, '--set', f'sensors.{frame}.bias=0.02')
        == 0
    )
    assert read_parameter_file('tuned.yaml')[f'sensors.{frame}.bias'] == approx(0.0, abs=0.002)


def test_the_wrong_map_leaves_an_earlier_file_alone(capsys):
    Path('other.yaml').write_text('walls: [{segment: [0, 0, 3, 1]}, {segment: [3, 1, 1, 4]}]')
    Path('tuned.yaml').write_text(EARLIER)
    assert tune(drive(15.0), '--map', 'other.yaml', *START) == 2
    assert 'bag cannot be tuned on' in capsys.readouterr().err
    assert Path('tuned.yaml').read_text() == EARLIER
    assert not list(Path().glob('.*partial'))


@pytest.mark.parametrize('out', ['room.yaml', 'robot.yaml', 'bag/metadata.yaml', 'bag/bag.mcap'])
def test_no_input_is_overwritten(out, capsys):
    Path('robot.yaml').write_text(CONFIG)
    assert tune(drive(1.0), '--map', 'room.yaml', '--config', 'robot.yaml', out=out) == 2
    assert 'would be overwritten' in capsys.readouterr().err


def test_the_metadata_beside_a_bags_file_is_not_overwritten(capsys):
    write_bag(Path('bag'), drive(1.0))
    assert main(['tune', 'bag/bag.mcap', '--map', 'room.yaml', *START, '--out', 'bag/metadata.yaml']) == 2
    assert 'would be overwritten' in capsys.readouterr().err
