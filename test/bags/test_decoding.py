"""Messages as `rosbags` writes them, whole and damaged."""

from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pytest
from rosbags.typesys import Stores, get_typestore
from support.bag_writing import TYPES, cloud, initial_pose, odometry, pose_stamped, ranger, scan, transform

from kalman_localization.bags.decoding import decode

ROS1 = get_typestore(Stores.ROS1_NOETIC)
ROS1.register({'tf2_msgs/msg/TFMessage': TYPES.fielddefs['tf2_msgs/msg/TFMessage']})
every_format = pytest.mark.parametrize('form', ['little', 'big', 'ros1'])
every_kind = pytest.mark.parametrize(
    'kind',
    [
        'Odometry',
        'Range',
        'LaserScan',
        'TFMessage',
        'PointCloud2',
        'PoseStamped',
        'PoseWithCovarianceStamped',
    ],
)


def example(kind, frame='lidar'):
    transforms = transform(frame, 'é', (1.0, 2.0, 3.0), (0.1, 0.2, 0.3), 5.5)
    transforms.transforms += transform('', frame, (4.0, 5.0, 6.0)).transforms
    return {
        'Odometry': odometry(-1.25, (1.0, 2.0, 3.0), (4.0, 5.0, 6.0), frame, variance=7.0),
        'Range': ranger(1.5, 2.25, frame, (0.125, 4.0), 0.25),
        'LaserScan': scan([1.0, np.inf, np.nan], 3.5, frame, -1.0, 0.25, (0.125, 9.0), 0.5),
        'PointCloud2': cloud(np.arange(12.0), 3.5, frame, height=2, row_padding=len(frame)),
        'TFMessage': transforms,
        'PoseStamped': pose_stamped((1.0, 2.0, 3.0), frame, 4.5),
        'PoseWithCovarianceStamped': initial_pose((1.0, 2.0, 3.0), frame, np.arange(36.0), 4.5),
    }[kind]


def encoded(message, form):
    if form != 'ros1':
        return bytes(TYPES.serialize_cdr(message, message.__msgtype__, little_endian=form == 'little'))
    for stamped in getattr(message, 'transforms', [message]):
        stamped.header.seq = 99
    return bytes(ROS1.serialize_ros1(message, message.__msgtype__))


def assert_same(decoded, original):
    if isinstance(decoded, SimpleNamespace):
        for name, value in vars(decoded).items():
            assert_same(value, getattr(original, name))
    elif isinstance(decoded, list):
        for pair in zip(decoded, original, strict=True):
            assert_same(*pair)
    elif isinstance(decoded, str):
        assert decoded == original
    else:
        np.testing.assert_allclose(decoded, original, rtol=1e-7)


@every_format
@every_kind
def test_every_field_comes_back_at_every_alignment(kind, form):
    for length in range(9):
        message = example(kind, 'f' * length)
        assert_same(decode(kind, encoded(message, form), form == 'ros1'), message)


@every_format
@every_kind
def test_a_message_that_is_too_short_or_too_long_is_refused(kind, form):
    data = encoded(example(kind), form)
    variance = 4 if kind == 'Range' and form != 'ros1' else 0
    for damaged in (data + bytes(4), *(data[:length] for length in range(len(data) - variance))):
        with pytest.raises(ValueError):
            decode(kind, damaged, form == 'ros1')


@every_kind
def test_padding_after_cdr_is_allowed(kind):
    assert_same(decode(kind, encoded(example(kind), 'little') + bytes(3), False), example(kind))


@every_format
@every_kind
def test_a_garbled_byte_gives_a_message_or_a_value_error(kind, form):
    data, read = encoded(example(kind), form), 0
    for place in range(len(data)):
        with suppress(ValueError):
            decode(kind, data[:place] + b'\xff' + data[place + 1 :], form == 'ros1')
            read += 1
    assert 0 < read < len(data)


def test_a_text_that_micro_ros_left_unset_has_no_bytes():
    message = odometry(at=(1.0, 2.0, 3.0), frame='odo', child='')
    data = encoded(message, 'little')
    # After the header come the child's length, its closing zero, and padding up to the pose.
    assert data[20:28] == bytes([1, 0, 0, 0, 0, 0, 0, 0])
    assert_same(decode('Odometry', data[:20] + bytes(8) + data[28:], False), message)
