"""Gazebo Harmonic with a robot in a world that is also the map, the bridge, and the node."""

import shlex
import sys
from collections.abc import Iterator

from launch.action import Action
from launch.actions import AppendEnvironmentVariable, IncludeLaunchDescription
from launch.launch_description import LaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource

from kalman_localization.errors import InputError
from kalman_localization.maps.xml_tree import read_xml
from kalman_localization.ros.launching import PACKAGE, Launch, describe, share
from kalman_localization.text_files import read_yaml

ARGUMENTS = {
    'world': ('', 'An SDF world that includes model://kalman_robot. Empty: gazebo/rooms.sdf.'),
    'gui': ('true', "Show Gazebo's window."),
    'drive': (
        'false',
        "Drive the robot round the map by the node's pose, and halt it when the node says so.",
    ),
}
FOLDER = share() / 'gazebo'
BRIDGE = FOLDER / 'bridge.yaml'
AXES = ('--x', '--y', '--z', '--roll', '--pitch', '--yaw')


def mounts(launch: Launch) -> Iterator[Action]:
    """Static TF for each sensor, from its pose in the robot's model."""
    (model,) = read_xml(FOLDER / 'kalman_robot/model.sdf').all('model')
    for link in model.all('link'):
        for sensor in link.all('sensor'):
            frame = sensor.text_of('gz_frame_id')
            pose = [word for pair in zip(AXES, sensor.text_of('pose').split(), strict=True) for word in pair]
            words = [*pose, '--frame-id', link.name, '--child-frame-id', frame]
            yield launch.node('tf2_ros', 'static_transform_publisher', name=f'{frame}_mount', arguments=words)


def driver(launch: Launch) -> Iterator[Action]:
    """The program that drives the robot. It plans on the node's own map."""
    if not launch.flag('drive'):
        return
    settings = {
        name: launch.parameters[name] for name in ('map', 'sensor_height') if name in launch.parameters
    }
    if not settings['map']:
        raise InputError('drive:=true needs a map file, but the parameter file has an empty `map`.')
    module = ['-m', f'{PACKAGE}.ros.driving']
    yield launch.node(PACKAGE, sys.executable, settings, name='driver', exec_name='driver', arguments=module)


def simulation(launch: Launch) -> list[Action]:
    world = str(launch.path('world') or FOLDER / 'rooms.sdf')
    ranges = [t['ros_topic_name'] for t in read_yaml(BRIDGE) if t['ros_type_name'] == 'sensor_msgs/msg/Range']
    launch.suggest(map=world, range_topics=ranges, use_sim_time=True)
    window = [] if launch.flag('gui') else ['-s', '--headless-rendering']
    return [
        AppendEnvironmentVariable('GZ_SIM_RESOURCE_PATH', str(FOLDER)),
        IncludeLaunchDescription(
            PythonLaunchDescriptionSource(str(share('ros_gz_sim') / 'launch/gz_sim.launch.py')),
            launch_arguments=[('gz_args', shlex.join(['-r', *window, world])), ('on_exit_shutdown', 'true')],
        ),
        launch.node('ros_gz_bridge', 'parameter_bridge', {'config_file': str(BRIDGE)}),
        *mounts(launch),
        *launch.localization(),
        *driver(launch),
    ]


def generate_launch_description() -> LaunchDescription:
    return describe(simulation, ARGUMENTS, namespaced_tf='true')
