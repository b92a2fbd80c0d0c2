"""True poses from a topic of a bag, such as a motion capture's or a recorded AMCL's."""

from array import array
from collections.abc import Callable

import numpy as np

from kalman_localization.bags.bag import Bag
from kalman_localization.bags.topics import is_static, reference_topic
from kalman_localization.errors import InputError
from kalman_localization.geometry import compose
from kalman_localization.messages.fields import frame_name, planar_pose, seconds_of
from kalman_localization.messages.mounts import MountTree


def read_reference(bag: Bag, map_frame: str, warn: Callable[[str], None]) -> np.ndarray:
    """N x 4: stamp, x, y and yaw on the map, in order of time. The bag's wishes name the topic."""
    topic, map_frame = reference_topic(bag.counts, bag.wishes), frame_name(map_frame)
    tree = MountTree()
    for _, message, _ in bag.messages([t for t in bag.topics if t.type == 'TFMessage' and is_static(t)]):
        for stamped in message.transforms:
            tree.add(stamped, static=True)
    values, unjoined = array('d'), ''
    for _, message, now in bag.messages([topic]):
        pose = planar_pose(message.pose if topic.type == 'PoseStamped' else message.pose.pose)
        if pose is None:
            bag.log.drop(
                'bad reference', f'A pose on {topic.name!r} holds NaN, an absurd value or no rotation'
            )
            continue
        frame = frame_name(message.header.frame_id) or map_frame
        if on_map := tree.find(map_frame, frame):
            pose = compose(on_map.pose, pose)
        else:
            unjoined = frame
        values.extend((seconds_of(message.header.stamp) or now, *pose))
    if not values:
        raise InputError(f'--reference {topic.name}: {bag.path} has no usable pose on it in that time.')
    if unjoined:
        warn(
            f'The poses on {topic.name} are in the frame {unjoined!r}. No static transform joins that to '
            f'{map_frame!r}, so the two are taken to coincide.'
        )
    poses = np.array(values).reshape(-1, 4)
    return poses[np.argsort(poses[:, 0], kind='stable')]
