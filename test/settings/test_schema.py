from array import array
from math import inf, nan
from pathlib import Path

import pytest

from kalman_localization.errors import InputError
from kalman_localization.parameters import Parameters
from kalman_localization.settings import amcl, reference
from kalman_localization.settings.schema import build, declarations, flatten


def test_every_default_passes_its_own_check():
    assert build({declared.name: declared.default for declared in declarations()}) == Parameters()


def test_flatten_reverses_build():
    parameters = build({'sensors.a.b/c.mount': [1, 2, 3], 'snis.window': 5, 'initial_pose.yaw': 1})
    assert parameters.sensor('a.b/c').mount == (1.0, 2.0, 3.0)
    assert build(flatten(parameters)) == parameters


@pytest.mark.parametrize(
    ('name', 'given', 'expected'),
    [
        ('transform_tolerance', 1, 1.0),
        ('odometry.turn_noise', '1e-3', 0.001),
        ('snis.window', 30.0, 30),
        ('tf_broadcast', 'False', False),
        ('filter', 'EKF', 'ekf'),
        ('odometry.source', ' Twist ', 'twist'),
        ('range_topics', "['a', b/c, a]", ('a', 'b/c')),
        ('scan_topics', 'front', ('front',)),
        ('scan_topics', [''], ()),
        ('scan_topics', '[]', ()),
        ('map', '/my maps/étage 1.yaml', '/my maps/étage 1.yaml'),
        ('sensors.s.mount', array('d', [1, 2, 3]), (1.0, 2.0, 3.0)),
        ('sensors.s.mount', '[1, -2e-1, 3]', (1.0, -0.2, 3.0)),
        ('sensors.s.wall', 7, '7'),
        ('initial_pose.x', '', None),
    ],
)
def test_values_are_taken_as_people_give_them(name, given, expected):
    value = flatten(build({name: given}))[name]
    assert (value, type(value)) == (expected, type(expected))


@pytest.mark.parametrize(
    ('name', 'value'),
    [
        *(
            ('odometry.distance_noise', value)
            for value in (nan, -1, 0, inf, True, 'much', '0,1', None, [1], 10**400)
        ),
        ('sensors.s.sigma', 0),
        ('snis.window', 2.5),
        ('snis.confidence', 95),
        ('filter', 'kalman'),
        ('recover', 'maybe'),
        ('global_frame_id', ''),
        ('sensors.s.mount', [1, 2]),
        ('sensors.s.mount', [1, 2, nan]),
        ('scan_topics', [['a']]),
    ],
)
def test_a_bad_value_is_named(name, value):
    with pytest.raises(InputError, match=f'^{name} .*must'):
        build({name: value})


@pytest.mark.parametrize(
    ('typed', 'meant'),
    [
        ('snis.windw', 'snis.window'),
        ('confidence', 'snis.confidence'),
        ('sensor.robot/laser.sigma', 'sensors.robot/laser.sigma'),
        ('sensors.sigma', 'sensors.<frame>.sigma'),
        ('initial_pose', 'initial_pose.y'),
    ],
)
def test_a_misspelt_name_gets_the_nearest(typed, meant):
    with pytest.raises(InputError, match=f"'{typed}'.*'{meant}'"):
        build({typed: 1})


def test_all_problems_are_told_at_once_with_their_places():
    with pytest.raises(InputError) as error:
        build({'history': -1, 'filtr': 'ekf'}, places={'history': 'a.yaml, line 3'})
    first, second = str(error.value).split('\n')
    assert first.startswith('a.yaml, line 3: history') and 'filtr' in second


def test_values_go_on_top_of_a_base():
    changed = build({'sensors.s.bias': 0.1}, build({'sensors.s.sigma': 0.2}))
    assert (changed.sensor('s').bias, changed.sensor('s').sigma) == (0.1, 0.2)


def test_amcl_names_are_applied_or_ignored_and_a_misspelling_is_neither():
    theirs = {
        'alpha1': 0.2,
        'scan_topic': 'front',
        'base_frame_id': 'b',
        'use_sim_time': True,
        'tf_brodcast': 0.2,
    }
    assert amcl.translate(theirs) == (
        {'scan_topics': 'front', 'base_frame_id': 'b', 'tf_brodcast': 0.2},
        ['alpha1'],
    )
    assert amcl.translate({'scan_topic': 'a', 'scan_topics': ['b']})[0] == {'scan_topics': ['b']}
    assert not amcl.IGNORED & {declared.name for declared in declarations()}


def test_leftovers_are_ignored_in_a_file_of_amcl_but_not_in_ours():
    leftovers = {'odom_alpha1': 0.2, 'use_map_topic': True}
    assert amcl.translate(leftovers | {'z_hit': 0.5}) == ({}, ['odom_alpha1', 'use_map_topic', 'z_hit'])
    assert amcl.translate(leftovers) == (leftovers, [])


def test_set_initial_pose_decides_whether_the_initial_pose_counts():
    pose = {'initial_pose.x': 2.0, 'initial_pose.z': 0.0}
    assert amcl.translate(pose | {'set_initial_pose': False}) == ({}, sorted(pose))
    start = build(amcl.translate(pose | {'set_initial_pose': True})[0]).initial_pose
    assert (start.x, start.y, start.yaw) == (2.0, 0.0, 0.0)
    with pytest.raises(InputError, match='set_initial_pose'):
        amcl.translate({'set_initial_pose': 'perhaps'})


def test_the_parameter_page_is_current():
    page = (Path(__file__).parents[2] / 'docs' / 'parameters.md').read_text()
    assert page == reference.page(), 'python -m kalman_localization.settings.reference > docs/parameters.md'
