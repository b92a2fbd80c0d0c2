"""Bags."""

from collections.abc import Iterator
from pathlib import Path

from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from kalman_localization.messages.converter import Converter
from kalman_localization.models.readings import Reading
from kalman_localization.parameters import Parameters


def read_readings(path: str | Path, parameters: Parameters) -> Iterator[Reading]:
    """The checked readings of a bag, in the order in which they were logged."""
    converter = Converter(parameters, lambda _: None)
    readers = {
        'Odometry': converter.read_odometry,
        'Range': converter.read_range,
        'LaserScan': converter.read_scan,
    }
    with AnyReader([Path(path)], default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as bag:
        for connection, logged, data in bag.messages():
            kind = connection.msgtype.rpartition('/')[2]
            if kind == 'TFMessage':
                converter.transforms(bag.deserialize(data, connection.msgtype), 'static' in connection.topic)
            elif kind in readers and (
                reading := readers[kind](bag.deserialize(data, connection.msgtype), logged / 1e9)
            ):
                yield reading
