"""What the launch files share: their common arguments, and the actions that start the node and RViz.

The parameter file is read here, by the reader that `replay` uses, because ROS would silently skip a file that
is missing, or whose section is named `amcl` or lacks the namespace.
"""

import json
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from ament_index_python import PackageNotFoundError, get_package_share_directory
from launch.action import Action
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.frontend.parse_substitution import parse_substitution
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node

from kalman_localization.errors import InputError
from kalman_localization.messages.fields import frame_name
from kalman_localization.ros.topic_names import check_topics
from kalman_localization.settings import schema
from kalman_localization.settings.amcl import translate
from kalman_localization.settings.files import read_parameter_file
from kalman_localization.settings.values import convert

PACKAGE = 'kalman_localization'

Arguments = Mapping[str, tuple[str | None, str]]
"""Name, default and meaning. A default of None makes the argument required."""

_COMMON: Arguments = {
    'map': ('', 'A wall list, map-server YAML or SDF world.'),
    'params_file': ('', "A parameter file: this node's, AMCL's or all of Nav2's."),
    'initial_pose': (
        '',
        'x,y,yaw in metres and radians. With none here or in the file, the map is searched.',
    ),
    'range_topics': ('', 'Topics of sensor_msgs/Range, separated by commas.'),
    'scan_topics': ('', 'Topics of sensor_msgs/LaserScan, separated by commas; [] for none.'),
    'cloud_topics': ('', 'Topics of sensor_msgs/PointCloud2, separated by commas.'),
    'pose_topics': ('', 'Topics of fixes on the map (geometry_msgs/PoseWithCovarianceStamped), likewise.'),
    'odom_topic': ('odom', 'The topic of nav_msgs/Odometry.'),
    'namespace': ('', "The robot's namespace."),
    'namespaced_tf': ('false', "Use tf and tf_static inside the namespace, as Nav2's robots do."),
    'use_sim_time': ('', 'Follow /clock: true or false.'),
    'rviz': ('false', 'Start RViz.'),
}


def describe(
    actions: Callable[['Launch'], Iterable[Action]], arguments: Arguments | None = None, **defaults: str
) -> LaunchDescription:
    """A launch file with its own `arguments` and the common ones, whose `defaults` it may change."""
    common = {name: (defaults.get(name, usual), meaning) for name, (usual, meaning) in _COMMON.items()}
    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=meaning)
        for name, (default, meaning) in {**common, **(arguments or {})}.items()
    ]
    start = OpaqueFunction(function=lambda context: list(actions(Launch(context))))
    return LaunchDescription([*declarations, start])


def share(package: str = PACKAGE) -> Path:
    """The folder of an installed package."""
    try:
        return Path(get_package_share_directory(package))
    except PackageNotFoundError:
        deb = f'ros-{os.environ.get("ROS_DISTRO", "$ROS_DISTRO")}-{package.replace("_", "-")}'
        raise InputError(f'This launch needs the package {package}: sudo apt install {deb}') from None


class Launch:
    """One run of a launch file. An argument overrides the parameter file, and an empty one does not."""

    def __init__(self, context: LaunchContext) -> None:
        self.context = context
        self.namespace = self.text('namespace').strip('/')
        pushed = context.launch_configurations.get('ros_namespace', '')
        self.prefix = ''.join(f'/{name}' for name in f'{pushed}/{self.namespace}'.split('/') if name)
        """The whole namespace, with any that an including launch file has pushed: '' or '/robot'."""
        self.tf_prefix = self.prefix if self.flag('namespaced_tf') else ''
        self.parameters = self._from_file() | self._from_arguments()
        if 'use_sim_time' in self.parameters:
            self.parameters['use_sim_time'] = _convert('use_sim_time', self.parameters['use_sim_time'], bool)

    def text(self, name: str) -> str:
        return self.context.launch_configurations[name].strip()

    def flag(self, name: str) -> bool:
        return _convert(name, self.text(name), bool)

    def path(self, name: str) -> Path | None:
        """An argument that names a file or a folder. No shell expands the ~ in ``map:=~/map.yaml``."""
        if not self.text(name):
            return None
        path = Path(os.path.abspath(os.path.expanduser(self.text(name))))
        if not path.exists():
            raise InputError(f'{name}: there is no {path}.')
        return path

    def resolve(self, topic: str) -> str:
        """A topic's full name."""
        return topic if topic.startswith('/') else f'{self.prefix}/{topic}'

    def suggest(self, **values: Any) -> None:
        """Set the parameters that neither the file nor an argument has set."""
        if 'scan_topic' in self.parameters:  # AMCL's name
            values.pop('scan_topics', None)
        self.parameters = values | self.parameters

    @property
    def use_sim_time(self) -> bool:
        return self.parameters.get('use_sim_time', False)

    @property
    def global_frame(self) -> str:
        return frame_name(str(self.parameters.get('global_frame_id') or 'map'))

    def node(
        self,
        package: str,
        executable: str,
        parameters: Mapping[str, Any] | None = None,
        remappings: Iterable[tuple[str, str]] = (),
        **options: Any,
    ) -> Node:
        """A node with the robot's namespace, TF and clock. The `options` are those of launch_ros's Node."""
        share(package)
        clock = {'use_sim_time': self.use_sim_time} if 'use_sim_time' in self.parameters else {}
        values = {name: self._for_ros(value) for name, value in {**(parameters or {}), **clock}.items()}
        tf = [(topic, self.tf_prefix + topic) for topic in ('/tf', '/tf_static') if self.tf_prefix]
        return Node(
            package=package,
            executable=executable,
            namespace=self.namespace or None,
            parameters=[values] if values else None,
            remappings=[*tf, *remappings],
            output='screen',
            **options,
        )

    def localization(self, name: str = PACKAGE, **options: Any) -> list[Action]:
        """The node, with these options of launch_ros's Node, and RViz if it is asked for."""
        odometry = [('odom', self.text('odom_topic') or 'odom')]
        actions = [self.node(PACKAGE, f'{PACKAGE}_node', self.parameters, odometry, name=name, **options)]
        if self.flag('rviz'):
            view = ['-d', str(share() / 'config/localization.rviz'), '-f', self.global_frame]
            markers = [(f'{PACKAGE}/markers', f'{name}/markers')]
            actions.append(self.node('rviz2', 'rviz2', remappings=markers, arguments=view))
        return actions

    def _from_file(self) -> dict[str, Any]:
        path = self.path('params_file')
        return read_parameter_file(path, self.prefix) if path else {}

    def _from_arguments(self) -> dict[str, Any]:
        values: dict[str, Any] = {
            name: self.text(name) for name in (*schema.TOPIC_LISTS, 'use_sim_time') if self.text(name)
        }
        if path := self.path('map'):
            values['map'] = str(path)
        if pose := self.text('initial_pose'):
            values |= _initial_pose(pose)
        schema.build(translate(values)[0])  # only for its refusals
        for name in schema.TOPIC_LISTS:
            check_topics(name, convert(self.text(name), tuple[str, ...]))
        if topic := self.text('odom_topic'):
            check_topics('odom_topic', [topic])
        return values

    def _for_ros(self, value: Any) -> Any:
        """ROS carries no empty or mixed list, so the node is given such values as text, which it reads."""
        if isinstance(value, str) and '$(' in value:
            return ''.join(part.perform(self.context) for part in parse_substitution(value))
        if isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list) and {type(item) for item in value} in ({str}, {float}):
            return value
        return '' if value is None else json.dumps(value, default=str, ensure_ascii=False)


def _initial_pose(text: str) -> dict[str, Any]:
    numbers = text.strip('[]').replace(',', ' ').split()
    if len(numbers) != 3:
        raise InputError(f'initial_pose is {text!r}, but must be x,y,yaw, such as 1.5,-2,0.7.')
    named = zip(schema.INITIAL_POSE, numbers, strict=True)
    values = {name: _convert(name, number, float) for name, number in named}
    return values | {'set_initial_pose': True}  # AMCL's files often turn it off


def _convert(name: str, value: Any, kind: type) -> Any:
    try:
        return convert(value, kind)
    except ValueError as expected:
        raise InputError(f'{name} is {value!r}, but must be {expected}.') from None
