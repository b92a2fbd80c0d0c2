"""Nav2, with this node where nav2_bringup has AMCL: under the same name, map server and lifecycle manager."""

from pathlib import Path
from typing import Any

from launch.action import Action
from launch.actions import GroupAction, IncludeLaunchDescription
from launch.launch_description import LaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node, PushRosNamespace
from launch_ros.parameter_descriptions import ParameterFile

from kalman_localization.ros.launching import Launch, describe, share
from kalman_localization.settings.files import ROBOT_NAMESPACE, read_section

ARGUMENTS = {
    'map': ('', "A map-server YAML, for Nav2's map server."),
    'autostart': ('true', 'The lifecycle managers start their nodes at once.'),
    'navigation': (
        'true',
        "Start the rest of Nav2 too. False: only what Nav2's localization_launch.py starts.",
    ),
    'use_composition': ('true', 'Run the rest of Nav2 in one process.'),
}


def map_server(launch: Launch) -> Action:
    """The node gets the map from it, as the costmaps do, so that `load_map` reaches them all."""
    parameters: dict[str, Any] = {'yaml_filename': ''}
    if file := launch.path('params_file'):
        parameters |= read_section(file, 'map_server', launch.prefix)
    if launch.text('map'):
        parameters['yaml_filename'] = launch.parameters.pop('map')
    return launch.node('nav2_map_server', 'map_server', parameters, name='map_server')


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
        ros_arguments=['--log-level', LaunchConfiguration('log_level', default='info')],
        output='screen',
    )


def nav2(launch: Launch) -> list[Action]:
    if launch.flag('navigation'):
        share('nav2_bringup')  # named first if it is missing, as installing it brings the servers too
    launch.suggest(autostart=False, ignore_map_yaw=True)
    managed = {'node_names': ['map_server', 'amcl'], 'autostart': launch.flag('autostart')}
    return [
        map_server(launch),
        *launch.localization(name='amcl'),  # the name that BasicNavigator waits for
        launch.node(
            'nav2_lifecycle_manager', 'lifecycle_manager', managed, name='lifecycle_manager_localization'
        ),
        *([navigation(launch)] if launch.flag('navigation') else []),
    ]


def generate_launch_description() -> LaunchDescription:
    return describe(nav2, ARGUMENTS, namespaced_tf='true')
