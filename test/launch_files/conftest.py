"""Runs the launch files on the real launch and launch_ros, from a made-up installation of the checkout."""

import os
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import pytest

from kalman_localization.ros.demo.isolation import private_network

CHECKOUT = Path(__file__).parents[2]
OURS = ('node', 'simulator', 'tf_filter', 'brake')
PROGRAMS = {
    'kalman_localization': [f'kalman_localization_{name}' for name in OURS],
    'nav2_bringup': [],
    'nav2_lifecycle_manager': ['lifecycle_manager'],
    'nav2_map_server': ['map_server'],
    'rclcpp_components': ['component_container_isolated'],
    'ros2bag': [],
    'ros_gz_bridge': ['parameter_bridge'],
    'ros_gz_sim': [],
    'rviz2': ['rviz2'],
    'tf2_ros': ['static_transform_publisher'],
    'twist_mux': ['twist_mux'],
}
RECORDER = """#!/bin/sh
record="{records}/$(basename "$0").$$"
env -0 > "$record.environment"
for word; do  # a parameter file may be gone once the launch has ended
    [ "$option" = --params-file ] && word=$(mktemp "$record.XXXXXX") && cp "$1" "$word"
    printf '%s\\0' "$word"
    option=$word
    shift
done > "$record.words"
"""
INCLUDED = """
from launch import LaunchDescription
from launch.actions import ExecuteProcess, OpaqueFunction

def record(context):
    words = [f'{{name}}={{value}}' for name, value in context.launch_configurations.items()]
    return [ExecuteProcess(cmd=['{program}', *words])]

def generate_launch_description():
    return LaunchDescription([OpaqueFunction(function=record)])
# {remark}
"""


class Started(NamedTuple):
    """A program that a launch file started."""

    program: str
    words: list
    environment: dict

    @property
    def arguments(self):
        """Of an included launch file."""
        return dict(word.split('=', 1) for word in self.words)

    @contextmanager
    def node(self, *own_words):
        """A real node with this command line, so that ROS itself says what the line means."""
        import rclpy
        from rclpy.signals import SignalHandlerOptions

        context = rclpy.Context()
        rclpy.init(args=self.words, context=context, signal_handler_options=SignalHandlerOptions.NO)
        node = rclpy.create_node(
            'unnamed',
            context=context,
            cli_args=['--ros-args', *own_words],
            enable_rosout=False,
            start_parameter_services=False,
            automatically_declare_parameters_from_overrides=True,
        )
        try:
            yield node
        finally:
            node.destroy_node()
            context.shutdown()

    @property
    def parameters(self):
        with self.node() as node:
            given = node.get_parameters_by_prefix('')
        return {name: given[name].value for name in given.keys() - {'start_type_description_service'}}

    def names(self, *topics):
        """The node's full name, and then those of the topics."""
        with self.node() as node:
            return [node.get_fully_qualified_name(), *map(node.resolve_topic_name, topics)]


class Installation:
    """Every program only records how it was started, until `use_our_programs`."""

    def __init__(self, prefix):
        self.prefix, self._records = prefix, prefix / 'records'
        self._records.mkdir(parents=True)
        for package, programs in PROGRAMS.items():
            self._write(f'share/ament_index/resource_index/packages/{package}', '')
            self._write(f'share/{package}/package.xml', '')
            for program in programs:
                self._recorder(f'lib/{package}/{program}')
        for folder in ('launch', 'config', 'gazebo'):
            shutil.copytree(CHECKOUT / folder, prefix / 'share/kalman_localization' / folder)
        self._recorder('bin/ros2')
        self._write('share/nav2_bringup/params/nav2_params.yaml', 'amcl: {ros__parameters: {alpha1: 0.2}}')
        self.add_launch_file('ros_gz_sim', 'gz_sim.launch.py')
        self.add_launch_file('nav2_bringup', 'bringup_launch.py', 'use_localization')
        self.add_launch_file('nav2_bringup', 'navigation_launch.py')

    def add_launch_file(self, package, name, remark=''):
        program = self._recorder(f'bin/{name.partition(".")[0]}')
        self._write(f'share/{package}/launch/{name}', INCLUDED.format(program=program, remark=remark))

    def use_our_programs(self):
        for name in OURS:
            script = f'#!/bin/sh\nexec "{sys.executable}" -m kalman_localization.ros.main {name} "$@"\n'
            self._write(f'lib/kalman_localization/kalman_localization_{name}', script)

    def source(self, name):
        from launch.launch_description_sources import PythonLaunchDescriptionSource

        return PythonLaunchDescriptionSource(str(CHECKOUT / f'launch/{name}.launch.py'))

    def launch(self, name, before=(), **arguments):
        """Each program's runs by its name. Raises what the launch file raises."""
        from launch.actions import IncludeLaunchDescription, RegisterEventHandler
        from launch.event_handlers import OnShutdown

        from launch import LaunchDescription, LaunchService

        given = [(key, str(value)) for key, value in arguments.items()]
        reasons = []
        watch = RegisterEventHandler(OnShutdown(on_shutdown=lambda event, _: reasons.append(event.reason)))
        include = IncludeLaunchDescription(self.source(name), launch_arguments=given)
        service = LaunchService(noninteractive=True)
        service.include_launch_description(LaunchDescription([watch, *before, include]))
        if service.run():
            raise RuntimeError(reasons[0])
        started = {}
        for record in sorted(self._records.glob('*.words')):
            words, variables = (
                record.with_suffix(part).read_text().split('\0')[:-1] for part in ('.words', '.environment')
            )
            program = record.name.partition('.')[0].removeprefix('kalman_localization_')
            environment = dict(variable.partition('=')[::2] for variable in variables)
            started.setdefault(program, []).append(Started(program, words, environment))
            record.unlink()
        return started

    def _recorder(self, name):
        return self._write(name, RECORDER.format(records=self._records))

    def _write(self, name, text):
        path = self.prefix / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        path.chmod(0o755)
        return path


@pytest.fixture
def installation(tmp_path, monkeypatch):
    pytest.importorskip('launch_ros', reason='launch_ros is not installed')
    prefix = tmp_path / 'install'
    for name, value in {**private_network(), 'ROS_LOG_DIR': str(tmp_path / 'log')}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv('GZ_SIM_RESOURCE_PATH', '/models')
    for name, folder in {'AMENT_PREFIX_PATH': prefix, 'PATH': prefix / 'bin', 'PYTHONPATH': CHECKOUT}.items():
        monkeypatch.setenv(name, str(folder), prepend=os.pathsep)
    return Installation(prefix)
