"""Keeps a run as a bag and a file of true poses, for `kalman-localization replay --reference`."""

import shutil

from rclpy.serialization import serialize_message
from rosbags import rosbag2
from rosbags.typesys import Stores, get_typestore
from support.gazebo.bridge import mounts

from kalman_localization.messages.fields import seconds_of

TYPES = get_typestore(Stores.ROS2_JAZZY)


def save(recording, folder):
    """Writes run.mcap and truth.tum."""
    recording = sorted(recording, key=lambda entry: entry[0])
    sensors = [(time, f'/{topic}', message) for time, topic, message in recording if topic != 'ground_truth']
    _write_bag([(sensors[0][0], '/tf_static', mounts()), *sensors], folder / 'run.mcap')
    truths = [message for _, topic, message in recording if topic == 'ground_truth']
    (folder / 'truth.tum').write_text(''.join(map(_tum_line, truths)))


def _write_bag(entries, path):
    folder = path.with_suffix('')
    writer = rosbag2.Writer(folder, version=8, storage_plugin=rosbag2.StoragePlugin.MCAP)
    writer.set_compression(rosbag2.CompressionMode.STORAGE, rosbag2.CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for time, topic, message in entries:
            if topic not in connections:
                kind = f'{type(message).__module__.partition(".")[0]}/msg/{type(message).__name__}'
                connections[topic] = writer.add_connection(topic, kind, typestore=TYPES)
            writer.write(connections[topic], round(time * 1e9), serialize_message(message))
    (folder / path.name).rename(path)
    shutil.rmtree(folder)


def _tum_line(truth):
    position, turn = truth.pose.pose.position, truth.pose.pose.orientation
    numbers = position.x, position.y, position.z, turn.x, turn.y, turn.z, turn.w
    return f'{seconds_of(truth.header.stamp):.3f} {" ".join(f"{number:.5f}" for number in numbers)}\n'
