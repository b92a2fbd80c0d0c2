"""A bag (MCAP, sqlite3 or ROS 1) as a stream of messages, or of checked readings."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import TypeVar

from kalman_localization.bags.decoding import decode
from kalman_localization.bags.storage.files import BagFile, find_files
from kalman_localization.bags.storage.records import ZSTD_MAGIC, Topic, decompress
from kalman_localization.bags.topics import Wishes, choose, is_static
from kalman_localization.errors import InputError
from kalman_localization.messages.converter import Converter
from kalman_localization.messages.fields import Message, seconds_of
from kalman_localization.messages.log import MessageLog
from kalman_localization.models.readings import Reading
from kalman_localization.parameters import Parameters

BATCH = 64
"""Messages that are decoded in one go, while the code for it is in the processor's cache."""

_BY_TYPE = Wishes()
_Item = TypeVar('_Item')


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
        return _read_ahead(self._decoded(self.topics, self._odometry_clock_ahead(), self.log))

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
            for topic, logged, data in file.records(topics):
                if data[:4] == ZSTD_MAGIC and not file.is_ros1:
                    data = decompress(data, 'zstd')
                try:
                    message = decode(topic.type, data, file.is_ros1)
                except ValueError:
                    log.drop('unreadable', f'A message on {topic.name!r} is not a whole {topic.type}')
                else:
                    yield topic, message, logged / 1e9 + shift


def read_readings(path: str | Path, parameters: Parameters) -> Iterator[Reading]:
    """The checked readings of a bag, in the order in which they were logged."""
    with Bag(path) as bag:
        yield from bag.readings(Converter(parameters, _ignore))


def _read_ahead(items: Iterator[_Item]) -> Iterator[_Item]:
    """The same items, fetched a batch at a time. An error comes after all that was fetched before it."""
    while True:
        batch: list[_Item] = []
        try:
            batch.extend(islice(items, BATCH))
        except Exception:
            yield from batch
            raise
        if not batch:
            return
        yield from batch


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
