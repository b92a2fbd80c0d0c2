"""Nav2, with this node where nav2_bringup has AMCL: under the same name, map server and lifecycle manager."""

from typing import Any

from launch.action import Action
from launch.actions import GroupAction, IncludeLaunchDescription
from launch.launch_description import LaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import PushRosNamespace

from kalman_localization.ros.launching import Launch, describe, share
from kalman_localization.text_files import read_yaml

ARGUMENTS = {
    'map': ('', "A map-server YAML, for Nav2's map server."),
    'autostart': ('true', 'The lifecycle managers start their nodes at once.'),
    'navigation': (
        'true',
        "Start the rest of Nav2 too. False: only what Nav2's localization_launch.py starts.",
    ),
}


def map_server(launch: Launch) -> Action:
    """The node gets the map from it, as the costmaps do, so that `load_map` reaches them all."""
    parameters: dict[str, Any] = {'yaml_filename': ''}
    if file := launch.path('params_file'):
        parameters |= (read_yaml(file).get('map_server') or {}).get('ros__parameters') or {}
    if launch.text('map'):
        parameters['yaml_filename'] = launch.parameters.pop('map')
    return launch.node('nav2_map_server', 'map_server', parameters, name='map_server')


def navigation(launch: Launch) -> Action:
    folder = share('nav2_bringup')
    arguments = {
        'params_file': launch.path('params_file') or folder / 'params/nav2_params.yaml',
        'namespace': launch.namespace,
        'use_namespace': bool(launch.namespace),
        'use_sim_time': launch.use_sim_time,
        'autostart': launch.flag('autostart'),
        'use_localization': False,
    }
    file, setting = folder / 'launch/bringup_launch.py', []
    if 'use_localization' not in file.read_text():  # Humble's always starts AMCL
        file, setting = folder / 'launch/navigation_launch.py', [PushRosNamespace(launch.namespace)]
    nav2 = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(str(file)),
        launch_arguments=[(name, str(value)) for name, value in arguments.items()],
    )
    return GroupAction([*setting, nav2])


def nav2(launch: Launch) -> list[Action]:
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
