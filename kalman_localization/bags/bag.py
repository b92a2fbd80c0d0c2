"""A bag (MCAP, sqlite3 or ROS 1) as a stream of messages, or of checked readings."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack
from functools import cache
from itertools import islice
from pathlib import Path

from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_typestore

from kalman_localization.bags.storage.files import BagFile, find_files
from kalman_localization.bags.storage.records import ZSTD_MAGIC, Topic, decompress
from kalman_localization.bags.topics import Wishes, choose, is_static
from kalman_localization.errors import InputError
from kalman_localization.messages.converter import Converter
from kalman_localization.messages.fields import Message, seconds_of
from kalman_localization.messages.log import MessageLog
from kalman_localization.models.readings import Reading
from kalman_localization.parameters import Parameters

_PACKAGES = {
    'Odometry': 'nav_msgs',
    'Range': 'sensor_msgs',
    'LaserScan': 'sensor_msgs',
    'TFMessage': 'tf2_msgs',
}
_BY_TYPE = Wishes()


def _ignore(_: str) -> None:
    pass


class Bag(ExitStack):
    """An open bag. Use it in a `with` statement; it can be read any number of times."""

    def __init__(
        self, path: str | Path, wishes: Wishes = _BY_TYPE, warn: Callable[[str], None] = _ignore
    ) -> None:
        super().__init__()
        self.log = MessageLog(warn)
        with ExitStack() as opening:
            self._files = _open_files(Path(path), opening, warn)
            counts = sum((file.counts for file in self._files), Counter[Topic]())
            if not counts:
                raise InputError(f'{path} holds no message that can be read. Record it again.')
            try:
                self.topics = {topic: counts[topic] for topic in choose(counts, wishes, warn)}
                """The topics in use, with how many messages each has. The first keeps the time."""
            except InputError as error:
                raise InputError(f'{path} cannot be used: {error}') from None
            self.push(opening.pop_all())

    def messages(self) -> Iterator[tuple[Topic, Message, float]]:
        """Each message in the order of logging, with the time of that in seconds on the odometry's clock."""
        return self._decoded(self.topics, self._odometry_clock_ahead(), self.log)

    @property
    def odometry_on_tf(self) -> bool:
        return all(topic.type != 'Odometry' for topic in self.topics)

    def readings(self, converter: Converter) -> Iterator[Reading]:
        converter.odometry_on_tf = self.odometry_on_tf
        sensors = {'Range': converter.read_range, 'LaserScan': converter.read_scan}
        reading: Reading | None
        for topic, message, now in self.messages():
            if topic.type == 'TFMessage':
                yield from converter.read_transforms(message, is_static(topic), now)
                continue
            if topic.type == 'Odometry':
                reading = converter.read_odometry(message, now)
            else:
                reading = sensors[topic.type](message, now, topic.name)
            if reading:
                yield reading

    def _odometry_clock_ahead(self) -> float:
        """A simulator's first stamp is a true zero, which must not become the recorder's time of day."""
        odometry = [next(iter(self.topics))]
        for _, message, logged in islice(self._decoded(odometry, 0.0, MessageLog(_ignore)), 10):
            if stamp := seconds_of(message.header.stamp):
                return stamp - logged
        return 0.0

    def _decoded(
        self, topics: Collection[Topic], shift: float, log: MessageLog
    ) -> Iterator[tuple[Topic, Message, float]]:
        for file in self._files:
            decoders = {topic: _decoder(topic.type, file.is_ros1) for topic in topics}
            for topic, logged, data in file.records(topics):
                try:
                    message = decoders[topic](data)
                except (SerdeError, IndexError):
                    log.drop('unreadable', f'A message on {topic.name!r} is not a whole {topic.type}')
                else:
                    yield topic, message, logged / 1e9 + shift


def read_readings(path: str | Path, parameters: Parameters) -> Iterator[Reading]:
    """The checked readings of a bag, in the order in which they were logged."""
    with Bag(path) as bag:
        yield from bag.readings(Converter(parameters, _ignore))


def _open_files(path: Path, cleanup: ExitStack, warn: Callable[[str], None]) -> list[BagFile]:
    """One useless file among several, such as the empty last one of a power loss, is only a warning."""
    paths, files = find_files(path, warn), []
    for file in paths:
        try:
            files.append(BagFile(file, cleanup, warn))
        except InputError as error:
            if len(paths) == 1:
                raise
            warn(f'{error} It is left out.')
    return files


@cache
def _typestore(is_ros1: bool) -> Message:
    store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)
    transforms = 'tf2_msgs/msg/TFMessage'
    if transforms not in store.types:
        store.register({transforms: get_typestore(Stores.ROS2_HUMBLE).fielddefs[transforms]})
    return store


def _decoder(kind: str, is_ros1: bool) -> Callable[[bytes], Message]:
    store, name = _typestore(is_ros1), f'{_PACKAGES[kind]}/msg/{kind}'
    if is_ros1:
        return lambda data: store.deserialize_ros1(data, name)

    def decode(data: bytes) -> Message:
        if data[:4] == ZSTD_MAGIC:
            data = decompress(data, 'zstd')
        return store.deserialize_cdr(_without_variance(data) if kind == 'Range' else data, name)

    return decode


def _without_variance(data: bytes) -> bytes:
    """Range gained a last field after Humble, and older bags do not say which kind they hold."""
    frame_length = int.from_bytes(data[12:16], 'little' if data[1] else 'big')
    floats_start = (16 + frame_length + 1 + 3) // 4 * 4
    return data[: floats_start + 16]
