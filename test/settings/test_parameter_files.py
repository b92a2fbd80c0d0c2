from pathlib import Path

import pytest

from kalman_localization.errors import InputError
from kalman_localization.settings.amcl import translate
from kalman_localization.settings.files import read_entries, read_parameter_file, read_section
from kalman_localization.settings.schema import build, flatten

STORED = Path(__file__).with_name('first_release.yaml')


@pytest.fixture
def read(tmp_path):
    def read(text, namespace='', encoding='utf-8'):
        path = tmp_path / 'mes paramètres.yaml'
        path.write_bytes(text.encode(encoding))
        return read_parameter_file(path, namespace)

    return read


def section(name, values):
    return f'{name}: {{ros__parameters: {{{values}}}}}\n'


def test_a_file_of_the_first_release_still_means_the_same():
    values, ignored = translate(read_parameter_file(STORED))
    parameters = build(values)
    assert (len(values), ignored) == (39, [])
    assert parameters.sensor('robot1/sonar_front').mount == (0.2, 0.0, 1.5)
    assert (parameters.range_topics, parameters.scan_topics) == (('sonar/front', 'sonar/left'), ())
    loaded = flatten(parameters)
    assert all(loaded[name] == value for name, value in values.items() if not isinstance(value, list))


@pytest.mark.parametrize('encoding', ['utf-8-sig', 'utf-16'])
def test_as_windows_saves_it(read, encoding):
    text = STORED.read_text().replace('  ', '\t').replace('\n', '\r\n')
    assert read(text, encoding=encoding) == read_parameter_file(STORED)


@pytest.mark.parametrize(
    'name',
    [
        '/**',
        '/*',
        '/kalman_localization',
        '/**/kalman_localization',
        '/*/amcl',
        'a/b/amcl',
        'renamed',
        '/robot1/*',
    ],
)
def test_a_lone_section_is_ours_whatever_its_name(read, name):
    assert read(section(f'"{name}"', 'snis: {window: 3}')) == {'snis.window': 3}


def test_a_named_section_overrides_wildcards_wherever_it_stands(read):
    text = section('kalman_localization', 'history: 1') + section('/**', 'history: 2, filter: ukf')
    assert read(text) == {'history': 1, 'filter': 'ukf'}


def test_a_whole_nav2_file_gives_its_amcl_section(read):
    text = section('amcl', 'alpha1: 0.2') + section('bt_navigator', 'odom_topic: odom')
    text += 'local_costmap:\n  ' + section('local_costmap', 'width: 3')
    assert read(text) == read(text, 'robot1') == {'alpha1': 0.2}
    assert read(text + section('kalman_localization', 'history: 1')) == {'history': 1}


def test_a_key_given_twice_is_read_as_ros_reads_it(read):
    text = section('amcl', 'history: 1, filter: ukf, history: 2') + section('planner', 'a: 1, a: 2')
    assert read(text + section('amcl', 'filter: ekf')) == {'history': 2, 'filter': 'ekf'}


@pytest.mark.parametrize(('namespace', 'topic'), [('', '/scan'), ('r', '/r/scan'), ('/a/b', '/a/b/scan')])
def test_nav2s_placeholder_becomes_the_namespace(read, namespace, topic):
    text = section('amcl', 'scan_topic: <robot_namespace>/scan, range_topics: [<robot_namespace>/scan]')
    assert read(text, namespace) == {'scan_topic': topic, 'range_topics': [topic]}


@pytest.mark.parametrize(
    ('name', 'namespaces'),
    [
        ('map_server', ['', '/r']),
        ('/map_server', ['', '/r']),
        ('/**/map_server', ['', '/r']),
        ('/**', ['', '/r']),
        ('/*/map_server', ['/r']),
        ('r/map_server', ['/r']),
        ('/other/map_server', []),
        ('map_saver', []),
    ],
)
def test_another_nodes_section_is_found_by_any_name_that_matches(tmp_path, name, namespaces):
    (path := tmp_path / 'nav2.yaml').write_text(section(name, 'frame_id: floor'))
    for namespace in ('', '/r'):
        expected = {'frame_id': 'floor'} if namespace in namespaces else {}
        assert read_section(path, 'map_server', namespace) == expected


def test_another_nodes_fullest_name_counts_most(tmp_path):
    sections = {'/r/map_server': 'a: 1', 'map_server': 'a: 2, b: 2', '/**': 'a: 3, b: 3, c: 3'}
    (path := tmp_path / 'nav2.yaml').write_text(''.join(map(section, sections, sections.values())))
    assert read_section(path, 'map_server', 'r') == {'a': 1, 'b': 2, 'c': 3}


def test_two_robots_need_a_choice(read):
    text = 'robot1:\n  ' + section('kalman_localization', 'history: 1')
    text += section('/robot2/kalman_localization', 'history: 2') + section('/**', 'filter: ukf')
    assert read(text, '/robot2') == {'history': 2, 'filter': 'ukf'}
    assert read(text, 'robot1')['history'] == 1
    with pytest.raises(InputError, match=r'/robot1, /robot2.*--namespace'):
        read(text)


@pytest.mark.parametrize(
    ('text', 'cause'),
    [
        ('', 'not a ROS 2 parameter file'),
        ('snis.window: 3', 'ros__parameters'),
        ('amcl:\n  ros_parameters:\n    history: 1', 'two underscores'),
        ('ros__parameters:\n  history: 1', 'line 1: put a line'),
        ('amcl:\n  ros__parameters:\n  history: 1', "line 3: indent 'history'"),
        ('amcl:\n  ros__parameters: [1]', 'line 2'),
        (section('planner', 'a: 1') + section('controller', 'b: 2'), 'no section is for'),
    ],
)
def test_a_file_that_ros_would_not_apply_is_refused(read, text, cause):
    with pytest.raises(InputError, match=f'paramètres.yaml.*{cause}'):
        read(text)


def test_each_value_knows_its_line():
    assert read_entries(STORED)['odometry.source'].place == f'{STORED}, line 23'
