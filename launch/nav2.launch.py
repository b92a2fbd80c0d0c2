"""Nav2, with this node where nav2_bringup has AMCL: under the same name, map server and lifecycle manager."""

import os
from pathlib import Path
from typing import Any

from launch.action import Action
from launch.actions import GroupAction, IncludeLaunchDescription
from launch.launch_description import LaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node, PushRosNamespace
from launch_ros.parameter_descriptions import ParameterFile

from kalman_localization.errors import InputError
from kalman_localization.ros.launching import PACKAGE, Launch, describe, share
from kalman_localization.ros.topic_names import check_topics
from kalman_localization.settings.files import ROBOT_NAMESPACE, read_section

ARGUMENTS = {
    'map': ('', "A map-server YAML, for Nav2's map server."),
    'autostart': ('true', 'The lifecycle managers start their nodes at once.'),
    'navigation': (
        'true',
        "Start the rest of Nav2 too. False: only what Nav2's localization_launch.py starts.",
    ),
    'use_composition': ('true', 'Run the rest of Nav2 in one process.'),
    'use_respawn': ('false', 'Restart a server that has died, this node included.'),
    'log_level': ('info', 'The log level of every node.'),
    'base_cmd_vel': ('', "The base's velocity topic. If given, twist_mux and the brake halt a lost robot."),
    'twist_mux_file': ('', 'A parameter file for those two, in place of config/twist_mux.yaml.'),
}
MANAGER = 'lifecycle_manager_localization'
# As in nav2_bringup (s).
RESPAWN_DELAY = 2.0
# When a bond times out, the manager sends a request and waits for the answer for ever. So a killed node must
# be back by then, and Python may need more than the 2 s that the usual bond_timeout leaves it to start (s).
RESPAWN_BOND_TIMEOUT = 12.0
# The distributions whose Nav2 sends Twist by default, and not TwistStamped.
UNSTAMPED_DISTRIBUTIONS = ('humble', 'iron', 'jazzy')


def section(launch: Launch, node: str) -> dict[str, Any]:
    file = launch.path('params_file')
    return read_section(file, node, launch.prefix) if file else {}


def logging(launch: Launch) -> dict[str, Any]:
    return {'ros_arguments': ['--log-level', launch.text('log_level') or 'info']}


def server_options(launch: Launch) -> dict[str, Any]:
    return {'respawn': launch.flag('use_respawn'), 'respawn_delay': RESPAWN_DELAY, **logging(launch)}


def map_server(launch: Launch) -> Action:
    """The node gets the map from it, as the costmaps do, so that `load_map` reaches them all."""
    parameters = {'yaml_filename': ''} | section(launch, 'map_server')
    if launch.text('map'):
        parameters['yaml_filename'] = launch.parameters.pop('map')
    return launch.node(
        'nav2_map_server', 'map_server', parameters, name='map_server', **server_options(launch)
    )


def lifecycle_manager(launch: Launch) -> Action:
    managed = {'node_names': ['map_server', 'amcl'], 'autostart': launch.flag('autostart')}
    patience = {'bond_timeout': RESPAWN_BOND_TIMEOUT} if launch.flag('use_respawn') else {}
    parameters = patience | section(launch, MANAGER) | managed
    return launch.node(
        'nav2_lifecycle_manager', 'lifecycle_manager', parameters, name=MANAGER, **logging(launch)
    )


def stopping(launch: Launch) -> list[Action]:
    """twist_mux between Nav2 and the base, and the brake, both with the type of command that Nav2 sends."""
    base = launch.text('base_cmd_vel')
    if not base:
        return []
    check_topics('base_cmd_vel', [base])
    file = launch.path('twist_mux_file') or share() / 'config/twist_mux.yaml'
    by_default = os.environ.get('ROS_DISTRO') not in UNSTAMPED_DISTRIBUTIONS
    stamped = {'use_stamped': section(launch, 'controller_server').get('enable_stamped_cmd_vel', by_default)}
    mux, brake = (read_section(file, name, launch.prefix) | stamped for name in ('twist_mux', 'brake'))
    inputs = [topic for name, topic in mux.items() if name.endswith('.topic')]
    if launch.resolve(base) in map(launch.resolve, inputs):
        raise InputError(
            f'base_cmd_vel is {base!r}, which is an input of twist_mux. Have the base listen to a topic of '
            'its own, such as cmd_vel_base.'
        )
    options = server_options(launch)
    return [
        launch.node('twist_mux', 'twist_mux', mux, [('cmd_vel_out', base)], name='twist_mux', **options),
        launch.node(PACKAGE, f'{PACKAGE}_brake', brake, name='brake', **options),
    ]


def include(file: Path, arguments: dict[str, Any]) -> Action:
    texts = [(name, str(value)) for name, value in arguments.items()]
    return IncludeLaunchDescription(PythonLaunchDescriptionSource(str(file)), launch_arguments=texts)


def navigation(launch: Launch) -> Action:
    folder = share('nav2_bringup')
    arguments = {
        'params_file': launch.path('params_file') or folder / 'params/nav2_params.yaml',
        'namespace': launch.namespace,
        'use_namespace': bool(launch.namespace),
        'use_sim_time': launch.use_sim_time,
        'autostart': launch.flag('autostart'),
        'use_composition': launch.flag('use_composition'),
        'use_respawn': launch.flag('use_respawn'),
        'use_localization': False,
    }
    bringup = folder / 'launch/bringup_launch.py'
    if b'use_localization' in bringup.read_bytes():
        return GroupAction([include(bringup, arguments)])
    return GroupAction(humbles_navigation(launch, folder, arguments))


def humbles_navigation(launch: Launch, folder: Path, arguments: dict[str, Any]) -> list[Action]:
    """Humble's bringup_launch.py always starts AMCL, so the rest of its work is done here."""
    from nav2_common.launch import ReplaceString

    replace = ReplaceString(str(arguments['params_file']), {ROBOT_NAMESPACE: launch.prefix})
    file = replace.perform(launch.context)
    return [
        PushRosNamespace(launch.namespace),
        *([container(launch, file)] if arguments['use_composition'] else []),
        include(folder / 'launch/navigation_launch.py', arguments | {'params_file': file}),
    ]


def container(launch: Launch, file: str) -> Action:
    """It gets the whole file, as the costmaps are nodes that Nav2's servers make inside it."""
    from nav2_common.launch import RewrittenYaml

    clock = {'use_sim_time': str(launch.use_sim_time)}
    rewritten = RewrittenYaml(file, param_rewrites=clock, root_key=launch.prefix, convert_types=True)
    return Node(
        package='rclcpp_components',
        executable='component_container_isolated',
        name='nav2_container',
        parameters=[ParameterFile(rewritten, allow_substs=True), {'autostart': launch.flag('autostart')}],
        remappings=[('/tf', 'tf'), ('/tf_static', 'tf_static')],
        output='screen',
        **logging(launch),
    )


def nav2(launch: Launch) -> list[Action]:
    if launch.flag('navigation'):
        share('nav2_bringup')  # named first if it is missing, as installing it brings the servers too
    launch.suggest(autostart=False, ignore_map_yaw=True)
    return [
        map_server(launch),
        *launch.localization('amcl', **server_options(launch)),  # the name that BasicNavigator waits for
        lifecycle_manager(launch),
        *stopping(launch),
        *([navigation(launch)] if launch.flag('navigation') else []),
    ]


def generate_launch_description() -> LaunchDescription:
    return describe(nav2, ARGUMENTS, namespaced_tf='true')
