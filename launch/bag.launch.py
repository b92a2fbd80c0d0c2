"""`ros2 bag play` and the node, with the bag's own localization moved out of the way."""

import shlex
from pathlib import Path

from launch.action import Action
from launch.actions import ExecuteProcess
from launch.launch_description import LaunchDescription

from kalman_localization.errors import InputError
from kalman_localization.ros.launching import PACKAGE, Launch, describe, share
from kalman_localization.text_files import read_yaml

ARGUMENTS = {
    'bag': (None, "The bag's folder, or one of its files."),
    'play_args': ('', "More options for ros2 bag play, such as '--rate 2 --loop'."),
}
SENSORS = {'range_topics': 'sensor_msgs/msg/Range', 'scan_topics': 'sensor_msgs/msg/LaserScan'}
CLOUD = 'sensor_msgs/msg/PointCloud2'
OUTPUTS = ('pose', 'amcl_pose', f'{PACKAGE}/markers', f'{PACKAGE}/snis_ratio', f'{PACKAGE}/stop')


def recorded_types(bag: Path) -> dict[str, str]:
    """The type of each topic that has messages; nothing if the bag has lost its metadata."""
    metadata = (bag if bag.is_dir() else bag.parent) / 'metadata.yaml'
    if not metadata.is_file():
        return {}
    try:
        topics = read_yaml(metadata)['rosbag2_bagfile_information']['topics_with_message_count']
        return {
            t['topic_metadata']['name']: t['topic_metadata']['type'] for t in topics if t['message_count']
        }
    except (KeyError, TypeError):
        raise InputError(f'{metadata} lists no topics. Delete it and run: ros2 bag reindex {bag}') from None


def player(launch: Launch, bag: Path, has_clock: bool) -> Action:
    share('ros2bag')
    aside = {f'{launch.prefix}/{name}': name for name in OUTPUTS} | {'/diagnostics': 'diagnostics'}
    aside |= {f'{launch.tf_prefix}/{name}': name for name in ('tf', 'tf_static')}
    command = [
        *('ros2', 'bag', 'play', str(bag), '--disable-keyboard-controls'),
        *('--delay', '5'),  # for the node to start and read its map
        # --clock sends the times of recording, which are not those of a simulation's stamps.
        *(() if has_clock else ('--clock', '100')),
        *('--remap', *(f'{topic}:={launch.prefix}/recorded/{name}' for topic, name in aside.items())),
        *shlex.split(launch.text('play_args')),
    ]
    return ExecuteProcess(cmd=command, name='player', output='screen')


def play(launch: Launch) -> list[Action]:
    bag = launch.path('bag')
    if bag is None:
        raise InputError("bag is empty: give the bag's folder.")
    types = recorded_types(bag)
    ours = {topic: kind for topic, kind in types.items() if topic.startswith(f'{launch.prefix}/')}
    found = {name: [topic for topic in ours if ours[topic] == kind] for name, kind in SENSORS.items()}
    if not any(found.values()):  # As in a replay, clouds are taken only if there is nothing else.
        found['cloud_topics'] = [topic for topic in ours if ours[topic] == CLOUD]
    launch.suggest(use_sim_time=True, **(found if any(found.values()) else {}))
    odom_frame = str(launch.parameters.get('odom_frame_id') or 'odom')
    frames = {'global_frame_id': launch.global_frame, 'odom_frame_id': odom_frame}
    return [
        *launch.localization(),
        launch.node(PACKAGE, f'{PACKAGE}_tf_filter', frames),
        player(launch, bag, has_clock='/clock' in types),
    ]


def generate_launch_description() -> LaunchDescription:
    return describe(play, ARGUMENTS)
