"""Each command starts, and none ends in a traceback."""

import subprocess
import sys
from pathlib import Path

import pytest
from support.bag_writing import ROOM, ROOM_START, drive, write_bag
from support.map_files import write_grid

from kalman_localization.cli import main

CHECKOUT = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def in_a_folder_with_a_map(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path('room.yaml').write_text(ROOM)


@pytest.mark.parametrize('command', ['replay', 'tune', 'map', 'example', 'demo'])
def test_each_command_is_listed_and_has_help(command, capsys):
    for words, expected in ([], command), ([command, '--help'], f'usage: kalman-localization {command}'):
        with pytest.raises(SystemExit) as stop:
            main(words)
        assert stop.value.code == 0
        assert expected in capsys.readouterr().out


def test_map(capsys):
    assert main(['map', 'room.yaml']) == 0
    assert '4' in capsys.readouterr().out
    assert main(['map', 'nowhere.yaml']) == 2
    assert capsys.readouterr().err.startswith('error: nowhere.yaml')


def test_example(capsys):
    assert main(['example', 'two-walls']) == 0
    assert '2.95' in capsys.readouterr().out


@pytest.mark.parametrize(('command', 'out'), [('replay', 'results'), ('tune', 'tuned.yaml')])
def test_the_commands_that_read_a_bag(command, out):
    write_bag(Path('bag'), drive(10.0))
    assert main([command, 'bag', '--map', 'room.yaml', '--out', out, '--initial-pose', *ROOM_START]) == 0
    assert Path(out).exists()


def without(packages, *words, first=''):
    """Runs the command line in a Python that lacks these packages, after the statements `first`."""
    code = (
        f'import sys; sys.path.insert(0, {str(CHECKOUT)!r}); {first}'
        f'sys.modules.update(dict.fromkeys({packages!r})); import kalman_localization.__main__'
    )
    return subprocess.run([sys.executable, '-c', code, *words], capture_output=True, text=True, timeout=120)


@pytest.fixture
def ascii_locale(monkeypatch):
    for name, value in {'LC_ALL': 'C', 'PYTHONUTF8': '0', 'PYTHONIOENCODING': ''}.items():
        monkeypatch.setenv(name, value)


def test_an_accented_image_is_found_in_an_ascii_locale(ascii_locale):
    result = without([], 'map', write_grid(Path(), file='étage.png'))
    assert result.returncode == 0 and '1 occupied' in result.stdout, result.stderr


def test_an_accented_name_is_printed_in_an_ascii_locale(ascii_locale):
    Path('room.yaml').write_text('walls: [{name: entrée, segment: [0, 0, 5, 0]}]', encoding='utf-8')
    result = without([], 'map', 'room.yaml')
    assert result.returncode == 0 and r'entr\xe9e' in result.stdout, result.stderr


def test_a_missing_package_is_named():
    result = without(['rosbags'], 'replay', 'bag', '--out', 'out', first='sys.base_prefix = "/elsewhere"; ')
    assert (result.returncode, result.stderr.count('\n')) == (2, 1)
    assert 'pip install rosbags' in result.stderr


def test_where_the_system_refuses_pip_the_advice_is_an_environment():
    Path('EXTERNALLY-MANAGED').touch()
    as_on_ubuntu = 'import sysconfig; sysconfig.get_path = lambda *_: "."; sys.base_prefix = sys.prefix; '
    result = without(['rosbags'], 'replay', 'my bag', '--out', 'out', first=as_on_ubuntu)
    *_, venv, pip, _, again = (line.strip() for line in result.stderr.splitlines())
    folder = venv.partition(' -m venv --system-site-packages ')[2]
    assert (result.returncode, pip) == (2, f'{folder}/bin/pip install rosbags')
    assert again == f"{folder}/bin/python -m kalman_localization replay 'my bag' --out out"


def test_the_demo_says_that_it_needs_ros():
    result = without(['rclpy'], 'demo')
    assert result.returncode == 2 and 'needs ROS 2' in result.stderr


def test_a_replay_without_a_report_loads_neither_ros_nor_matplotlib():
    write_bag(Path('bag'), drive(0.5))
    result = without(
        ['rclpy', 'matplotlib'], 'replay', 'bag', '--map', 'room.yaml', '--out', 'out', '--no-report'
    )
    assert result.returncode == 0, result.stderr


def test_a_replay_on_a_wall_list_loads_nothing_that_only_sdf_needs():
    write_bag(Path('bag'), drive(0.5))
    unwanted = ['defusedxml', 'scipy.spatial', 'transforms3d']
    result = without(unwanted, 'replay', 'bag', '--map', 'room.yaml', '--out', 'out', '--no-report')
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize('kind', ['wall list', 'grid', 'sdf'])
def test_a_replay_into_a_pipe_loads_nothing_that_is_slow_to_load(kind):
    write_bag(Path('bag'), drive(2.0))
    box = '<collision name="c"><pose>0 0 0 0 0 1</pose><geometry><box/></geometry></collision>'
    Path('box.sdf').write_text(f'<sdf><model name="m"><link name="l">{box}</link></model></sdf>')
    plan = {'wall list': 'room.yaml', 'grid': write_grid(Path()), 'sdf': 'box.sdf'}[kind]
    words = 'replay', 'bag', '--map', plan, '--out', 'out', '--no-report', '--initial-pose', *ROOM_START
    result = without(['scipy', 'tqdm', 'rosbags.typesys'], *words)
    assert result.returncode == 0, result.stderr


def test_a_terminal_gets_a_progress_bar_and_the_warnings(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, 'isatty', lambda: True)
    write_bag(Path('bag'), drive(1.0, mounted_after=0.5))
    assert main(['replay', 'bag', '--map', 'room.yaml', '--out', 'out', '--no-report']) == 0
    shown = capsys.readouterr().err
    assert 'msg/s' in shown and 'warning: No transform joins' in shown
