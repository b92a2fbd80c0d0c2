"""What each launch file starts, and what ROS makes of the command lines."""

import os
import re
import shlex
from collections import Counter
from itertools import pairwise
from pathlib import Path

import pytest
import yaml

from kalman_localization.parameters import Parameters
from kalman_localization.settings import schema
from kalman_localization.settings.amcl import translate

CHECKOUT = Path(__file__).parents[2]
FILES = ('localization', 'demo', 'bag', 'gazebo', 'nav2')
NAV2_FILE = """
amcl:
  ros__parameters:
    use_sim_time: True
    alpha1: 0.2
    base_frame_id: "base_footprint"
    global_frame_id: floor
    scan_topic: front_scan
    transform_tolerance: 1
    set_initial_pose: false
    initial_pose: {x: 9.0, y: 9.0, z: 0.0, yaw: 0.0}
map_server:
  ros__parameters: {yaml_filename: in_the_file.yaml, frame_id: floor}
"""


def settings(started):
    """The node's parameters, as it will understand them."""
    (node,) = started['node']
    return schema.build(translate(node.parameters)[0])


def start_of(parameters):
    return parameters.initial_pose.x, parameters.initial_pose.y, parameters.initial_pose.yaw


def write(path, text, encoding='utf-8'):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text, encoding=encoding)
    return path


def bag_of(folder, topics):
    listed = [{'topic_metadata': {'name': n, 'type': kind}, 'message_count': 9} for n, kind in topics.items()]
    metadata = {'rosbag2_bagfile_information': {'topics_with_message_count': listed}}
    return write(folder / 'my bag/metadata.yaml', yaml.dump(metadata)).parent


@pytest.fixture
def nav2_file(tmp_path):
    return write(tmp_path / 'nav2.yaml', NAV2_FILE)


def test_the_robot_gets_the_defaults_and_nothing_but_the_node(installation):
    started = installation.launch('localization')
    assert list(started) == ['node']
    assert settings(started) == Parameters()
    assert started['node'][0].names('odom', '/tf') == ['/kalman_localization', '/odom', '/tf']


@pytest.mark.parametrize('name', FILES)
def test_an_initial_pose_stays_unset_unless_it_is_given(installation, tmp_path, name):
    assert start_of(settings(installation.launch(name, bag=tmp_path))) == (None, None, None)
    assert start_of(settings(installation.launch(name, bag=tmp_path, initial_pose='1,-2,5e-1'))) == (
        1,
        -2,
        0.5,
    )


@pytest.mark.parametrize('name', FILES)
def test_arguments_that_are_not_given_leave_the_file_alone(installation, tmp_path, name):
    values = {'map': 'plan.yaml', 'range_topics': ['a'], 'scan_topics': ['b'], 'initial_pose.y': 4.0}
    values |= {'use_sim_time': name not in ('bag', 'gazebo')}
    file = write(tmp_path / 'robot.yaml', yaml.dump({'kalman_localization': {'ros__parameters': values}}))
    bag = bag_of(tmp_path, {'/sonar': 'sensor_msgs/msg/Range'})
    (node,) = installation.launch(name, params_file=file, bag=bag, namespace='robot')['node']
    assert values.items() <= node.parameters.items()


def test_arguments_override_the_file(installation, tmp_path, nav2_file, monkeypatch):
    plan = write(tmp_path / 'étage 1/plan.yaml', '')
    monkeypatch.setenv('HOME', str(tmp_path))
    arguments = {'map': '~/étage 1/plan.yaml', 'initial_pose': '[0, 0, 0]', 'use_sim_time': 'false'}
    arguments |= {'range_topics': 'left,right', 'scan_topics': '[]', 'odom_topic': 'wheels/odom'}
    arguments |= {'cloud_topics': 'points,depth/points', 'pose_topics': '/tag_pose'}
    started = installation.launch('localization', params_file=nav2_file, **arguments)
    parameters, (node,) = settings(started), started['node']
    assert (parameters.map, start_of(parameters)) == (str(plan), (0, 0, 0))
    assert (parameters.range_topics, parameters.scan_topics) == (('left', 'right'), ())
    assert (parameters.cloud_topics, parameters.pose_topics) == (('points', 'depth/points'), ('/tag_pose',))
    assert parameters.base_frame_id == 'base_footprint'
    assert node.parameters['use_sim_time'] is False
    assert node.names('odom')[1] == '/wheels/odom'


@pytest.mark.parametrize('encoding', ['utf-8', 'utf-8-sig', 'utf-16'])
def test_values_that_ros_itself_cannot_load_reach_the_node(installation, tmp_path, encoding):
    text = """kalman_localization:
      ros__parameters:
        map: $(find-pkg-share kalman_localization)/gazebo/rooms.sdf
        scan_topics: []
        range_topics:
        sensors: {robot/sonar: {mount: [0.1, 0, 0], sigma: 1e-3, wall: '007'}}
    """
    file = write(tmp_path / 'robot.yaml', text, encoding)
    parameters = settings(installation.launch('localization', params_file=file))
    sonar = parameters.sensor('robot/sonar')
    assert Path(parameters.map) == installation.prefix / 'share/kalman_localization/gazebo/rooms.sdf'
    assert parameters.scan_topics == parameters.range_topics == ()
    assert (sonar.mount, sonar.sigma, sonar.wall) == ((0.1, 0, 0), 0.001, '007')


def test_a_pushed_namespace_chooses_the_section_and_tf_is_shared_unless_asked(installation, tmp_path):
    from launch_ros.actions import PushRosNamespace

    robots = {f'/fleet/{n}/kalman_localization': {'ros__parameters': {'base_frame_id': n}} for n in 'ab'}
    arguments = {'params_file': write(tmp_path / 'fleet.yaml', yaml.dump(robots)), 'namespace': 'b'}
    for namespaced_tf, tf in ((False, '/tf'), (True, '/fleet/b/tf')):
        pushed = [PushRosNamespace('fleet')]
        started = installation.launch('localization', pushed, namespaced_tf=namespaced_tf, **arguments)
        assert settings(started).base_frame_id == 'b'
        assert started['node'][0].names('odom', '/tf') == [
            '/fleet/b/kalman_localization',
            '/fleet/b/odom',
            tf,
        ]


@pytest.mark.parametrize(
    ('argument', 'value', 'message'),
    [
        ('map', 'nowhere.yaml', 'map: there is no /.*nowhere.yaml'),
        ('params_file', 'nowhere.yaml', 'params_file: there is no /.*nowhere.yaml'),
        ('params_file', CHECKOUT / 'gazebo/bridge.yaml', 'not a ROS 2 parameter file'),
        ('initial_pose', '1,2', 'must be x,y,yaw'),
        ('initial_pose', '1,5 2,5 0,5', 'must be x,y,yaw'),
        ('initial_pose', '1,nan,0', 'initial_pose.y .* finite number'),
        ('initial_pose', '1,2,180', 'initial_pose.yaw'),
        ('odom_topic', 'wheel-odom', "odom_topic holds 'wheel-odom', but a topic name"),
        ('range_topics', 'left,sonar/1', "range_topics holds 'sonar/1', but a topic name"),
        ('pose_topics', 'tag-pose', "pose_topics holds 'tag-pose', but a topic name"),
        ('scan_topics', 'front-scan', "scan_topics holds 'front-scan', but a topic name"),
        ('use_sim_time', 'maybe', 'use_sim_time .* true or false'),
        ('rviz', 'please', 'rviz .* true or false'),
    ],
)
def test_a_bad_argument_stops_the_launch_with_its_cause(installation, argument, value, message):
    with pytest.raises(RuntimeError, match=message):
        installation.launch('localization', **{argument: value})


def test_a_missing_program_says_what_to_install(installation, monkeypatch):
    monkeypatch.setenv('AMENT_PREFIX_PATH', str(installation.prefix))
    monkeypatch.setenv('ROS_DISTRO', 'jazzy')
    (installation.prefix / 'share/ament_index/resource_index/packages/ros_gz_sim').unlink()
    with pytest.raises(RuntimeError, match='apt install ros-jazzy-ros-gz-sim'):
        installation.launch('gazebo')


@pytest.mark.parametrize(('navigation', 'package'), [(True, 'nav2-bringup'), (False, 'nav2-map-server')])
def test_without_nav2_the_package_that_brings_the_rest_is_named(
    installation, monkeypatch, navigation, package
):
    monkeypatch.setenv('AMENT_PREFIX_PATH', str(installation.prefix))
    for marker in installation.prefix.glob('share/ament_index/resource_index/packages/nav2_*'):
        marker.unlink()
    with pytest.raises(RuntimeError, match=f'apt install ros-.*-{package}'):
        installation.launch('nav2', navigation=navigation)


@pytest.mark.parametrize('domain', ['abc', '-1', '7.5', '233'])
def test_the_demo_refuses_what_is_no_domain(installation, domain):
    with pytest.raises(RuntimeError, match=r'domain_id .* from 0 to 232'):
        installation.launch('demo', domain_id=domain)


def test_the_demo_keeps_to_its_own_domain(installation):
    from kalman_localization.ros.demo.simulator import SCENARIO

    before = os.environ['ROS_DOMAIN_ID'] = '0'
    started = installation.launch('demo', rviz=True)
    (domain,) = {run.environment['ROS_DOMAIN_ID'] for (run,) in started.values()}
    assert set(started) == {'node', 'simulator', 'rviz2'}
    assert domain != before == os.environ['ROS_DOMAIN_ID']
    os.environ['ROS_DOMAIN_ID'] = domain
    assert set(settings(started).range_topics) == {s.frame for s in SCENARIO.sensors} - {'laser'}


def test_a_bag_is_played_with_a_clock_and_its_localization_aside(installation, tmp_path):
    topics = {'/r/sonar': 'sensor_msgs/msg/Range', '/other/scan': 'sensor_msgs/msg/LaserScan'}
    bag = bag_of(tmp_path, topics)
    started = installation.launch('bag', bag=bag, namespace='r', play_args='--rate 2')
    words, (tf_filter,), parameters = started['ros2'][0].words, started['tf_filter'], settings(started)
    assert words[:3] == ['bag', 'play', str(bag)] and words[-2:] == ['--rate', '2'] and '--clock' in words
    for topic in ('tf', 'tf_static'):
        _, recorded, passed_on = tf_filter.names(f'recorded/{topic}', f'/{topic}')
        assert f'{passed_on}:={recorded}' in words
    for topic in ('amcl_pose', 'kalman_localization/stop'):
        assert f'/r/{topic}:=/r/recorded/{topic}' in words
    assert (parameters.range_topics, parameters.scan_topics) == (('/r/sonar',), ())
    assert started['node'][0].parameters['use_sim_time'] is True


@pytest.mark.parametrize(
    ('others', 'clouds'), [({}, ('/points',)), ({'/scan': 'sensor_msgs/msg/LaserScan'}, ())]
)
def test_a_bags_clouds_are_taken_only_if_it_has_no_other_sensor(installation, tmp_path, others, clouds):
    bag = bag_of(tmp_path, {'/points': 'sensor_msgs/msg/PointCloud2', **others})
    parameters = settings(installation.launch('bag', bag=bag))
    assert (parameters.cloud_topics, parameters.scan_topics) == (clouds, tuple(others))


def test_a_bag_from_a_simulator_keeps_its_own_clock(installation, tmp_path, nav2_file):
    bag = bag_of(tmp_path, {'/clock': 'rosgraph_msgs/msg/Clock', '/scan': 'sensor_msgs/msg/LaserScan'})
    started = installation.launch('bag', bag=bag, params_file=nav2_file)
    assert '--clock' not in started['ros2'][0].words
    assert settings(started).scan_topics == ('front_scan',)
    assert started['tf_filter'][0].parameters['global_frame_id'] == 'floor'


def test_gazebo_runs_the_world_that_is_the_map(installation, tmp_path):
    world = write(tmp_path / 'my world.sdf', '')
    started = installation.launch('gazebo', world=world, gui=False, namespace='r')
    (gazebo,), (bridge,), parameters = started['gz_sim'], started['parameter_bridge'], settings(started)
    assert shlex.split(gazebo.arguments['gz_args']) == ['-r', '-s', '--headless-rendering', str(world)]
    assert parameters.map == str(world)
    users, ours = gazebo.environment['GZ_SIM_RESOURCE_PATH'].split(os.pathsep)
    assert users == '/models' and Path(ours, 'kalman_robot/model.sdf').is_file()
    assert Path(bridge.parameters['config_file']).is_file()
    topics = ('/tf', '/clock', 'odom', *parameters.range_topics, *parameters.scan_topics)
    assert bridge.names(*topics)[1:] == started['node'][0].names(*topics)[1:]

    mounts = [run.words[: run.words.index('--ros-args')] for run in started['static_transform_publisher']]
    mounts = {words[-1]: ' '.join(words[:-2]) for words in mounts}
    assert set(mounts) == {'laser', *parameters.range_topics} and len(mounts) == 5
    assert (
        mounts['range_left']
        == '--x 0 --y 0.15 --z 0.16 --roll 0 --pitch 0 --yaw 1.570796 --frame-id base_link'
    )


def test_under_nav2_the_node_is_amcl(installation, tmp_path, nav2_file):
    plan = write(tmp_path / 'plan.yaml', '')
    started = installation.launch('nav2', params_file=nav2_file, map=plan, namespace='r', rviz=True)
    (node,), (server,), (manager,) = started['node'], started['map_server'], started['lifecycle_manager']
    managed = [f'/r/{name}' for name in manager.parameters['node_names']]
    assert managed == [*server.names(), *node.names()] == ['/r/map_server', '/r/amcl']
    assert manager.names() == ['/r/lifecycle_manager_localization'] and manager.parameters['autostart']
    assert server.parameters == {'yaml_filename': str(plan), 'frame_id': 'floor', 'use_sim_time': True}

    parameters = settings(started)
    assert (parameters.map, parameters.autostart, parameters.scan_topics) == ('', False, ('front_scan',))
    assert start_of(parameters) == (None, None, None)
    assert parameters.ignore_map_yaw
    wanted = {'use_localization': 'False', 'use_sim_time': 'True', 'params_file': str(nav2_file)}
    assert wanted.items() <= started['bringup_launch'][0].arguments.items()

    (rviz,) = started['rviz2']
    assert rviz.names('kalman_localization/markers', '/tf')[1:] == node.names('~/markers', '/tf')[1:]
    assert Path(rviz.words[1]).is_file() and rviz.words[2:4] == ['-f', 'floor']


def test_nav2_without_navigation_takes_the_map_from_the_file(installation, nav2_file):
    started = installation.launch('nav2', params_file=nav2_file, navigation=False)
    assert set(started) == {'node', 'map_server', 'lifecycle_manager'}
    assert started['map_server'][0].parameters['yaml_filename'] == 'in_the_file.yaml'


@pytest.mark.parametrize('section', ['/map_server', '/**/map_server', '/r/map_server'])
def test_nav2s_file_is_read_as_ros_reads_it(installation, tmp_path, section):
    text = NAV2_FILE.replace('map_server:', f'{section}:').replace('alpha1: 0.2', 'scan_topic: first')
    started = installation.launch('nav2', params_file=write(tmp_path / 'nav2.yaml', text), namespace='r')
    assert started['map_server'][0].parameters['yaml_filename'] == 'in_the_file.yaml'
    assert settings(started).scan_topics == ('front_scan',)


def test_nav2s_options_reach_the_three_nodes(installation, tmp_path):
    text = (
        NAV2_FILE + 'lifecycle_manager_localization: {ros__parameters: {bond_timeout: 9.0, autostart: false}}'
    )
    started = installation.launch('nav2', params_file=write(tmp_path / 'nav2.yaml', text), log_level='debug')
    for program in ('node', 'map_server', 'lifecycle_manager'):
        assert ('--log-level', 'debug') in pairwise(started[program][0].words)
    parameters = started['lifecycle_manager'][0].parameters
    assert (parameters['bond_timeout'], parameters['autostart']) == (9.0, True)
    assert started['bringup_launch'][0].arguments['log_level'] == 'debug'


def test_the_node_and_the_map_server_are_respawned(installation):
    from launch.actions import RegisterEventHandler, Shutdown
    from launch.event_handlers import OnProcessExit

    exits = Counter()

    def count(event, context):
        exits[Path(event.cmd[0]).name] += 1
        if min(exits['map_server'], exits['kalman_localization_node']) == 2:
            return Shutdown()

    watch = RegisterEventHandler(OnProcessExit(on_exit=count))
    started = installation.launch('nav2', [watch], use_respawn='true')
    assert [len(started[name]) for name in ('node', 'map_server', 'lifecycle_manager')] == [2, 2, 1]
    assert started['lifecycle_manager'][0].parameters['bond_timeout'] >= 10.0  # time for Python to start
    assert started['bringup_launch'][0].arguments['use_respawn'] == 'True'  # Nav2 evaluates flags as Python


@pytest.mark.parametrize(
    ('distribution', 'in_the_file', 'stamped'),
    [
        ('humble', None, False),
        ('jazzy', None, False),
        ('kilted', None, True),
        ('jazzy', True, True),
        ('kilted', False, False),
    ],
)
def test_the_mux_and_the_brake_send_what_nav2_sends(
    installation, tmp_path, monkeypatch, distribution, in_the_file, stamped
):
    monkeypatch.setenv('ROS_DISTRO', distribution)
    text = NAV2_FILE
    if in_the_file is not None:
        text += f'controller_server: {{ros__parameters: {{enable_stamped_cmd_vel: {in_the_file}}}}}'
    file = write(tmp_path / 'nav2.yaml', text)
    started = installation.launch('nav2', params_file=file, namespace='r', base_cmd_vel='wheels')
    (mux,), (brake,), (node,) = started['twist_mux'], started['brake'], started['node']
    assert mux.parameters['use_stamped'] is brake.parameters['use_stamped'] is stamped
    inputs = (mux.parameters[name] for name in ('locks.localization.topic', 'topics.brake.topic'))
    wired = ['/r/wheels', node.names('~/stop')[1], brake.names('brake_vel')[1]]
    assert mux.names('cmd_vel_out', *inputs)[1:] == wired
    assert brake.names(brake.parameters['stop_topic'])[1] == '/r/amcl/stop'


@pytest.mark.parametrize('topic', ['cmd_vel', '/r/cmd_vel'])
def test_a_base_that_would_hear_nav2_past_the_mux_is_refused(installation, topic):
    with pytest.raises(RuntimeError, match='is an input of twist_mux'):
        installation.launch('nav2', namespace='r', base_cmd_vel=topic)


@pytest.fixture
def humble(installation):
    pytest.importorskip('nav2_common', reason='nav2_common is not installed')
    installation.add_launch_file('nav2_bringup', 'bringup_launch.py')
    return installation


def test_humbles_nav2_is_started_without_its_amcl(humble):
    started = humble.launch('nav2', namespace='r', use_composition='false')
    assert not {'bringup_launch', 'component_container_isolated'} & set(started)
    wanted = {'ros_namespace': '/r', 'use_composition': 'False'}
    assert wanted.items() <= started['navigation_launch'][0].arguments.items()


@pytest.mark.parametrize('prefix', ['', '/r'])
def test_humbles_nav2_gets_its_container_and_its_namespace(humble, tmp_path, prefix):
    text = NAV2_FILE.replace('front_scan', '<robot_namespace>/scan')
    text += 'costmap: {costmap: {ros__parameters: {topic: <robot_namespace>/scan, use_sim_time: true}}}'
    file = write(tmp_path / 'nav2.yaml', text)
    started = humble.launch('nav2', params_file=file, namespace=prefix, use_sim_time=False)
    (container,), (nav2,) = started['component_container_isolated'], started['navigation_launch']
    assert container.names('/tf') == [f'{prefix}/nav2_container', f'{prefix}/tf']
    with container.node('-r', f'__ns:={prefix}/costmap', '-r', '__node:=costmap') as costmap:
        assert costmap.get_parameter('topic').value == f'{prefix}/scan'
        assert costmap.get_parameter('use_sim_time').value is False
    assert nav2.arguments['use_composition'] == 'True'
    assert f'topic: {prefix}/scan,' in Path(nav2.arguments['params_file']).read_text()
    assert settings(started).scan_topics == (f'{prefix}/scan',)


@pytest.mark.parametrize('name', FILES)
def test_every_argument_is_described_and_in_the_manual(installation, name):
    description = installation.source(name).try_get_launch_description_without_context()
    manual = ''.join((CHECKOUT / f'docs/{page}.md').read_text() for page in ('launch', 'gazebo', 'amcl'))
    documented = re.findall(r'`(\w+)`', manual)
    arguments = {argument.name: argument.description for argument in description.get_launch_arguments()}
    assert {'map', 'params_file', 'namespace', 'use_sim_time', 'initial_pose', 'rviz'} <= set(arguments)
    assert set(arguments) <= set(documented)
    assert all(meaning.endswith('.') for meaning in arguments.values())
