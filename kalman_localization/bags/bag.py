"""A bag (MCAP, sqlite3 or ROS 1) as a stream of messages, or of checked readings."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import TypeVar

from kalman_localization.bags.decoding import decode
from kalman_localization.bags.storage.files import BagFile, find_files
from kalman_localization.bags.storage.records import ZSTD_MAGIC, Record, Topic, decompress
from kalman_localization.bags.topics import Wishes, choose, is_static
from kalman_localization.errors import InputError
from kalman_localization.messages.converter import Converter
from kalman_localization.messages.fields import Message, seconds_of
from kalman_localization.messages.log import MessageLog
from kalman_localization.models.readings import Reading
from kalman_localization.parameters import Parameters

BATCH = 64
"""Messages that are decoded in one go, while the code for it is in the processor's cache."""
# A point cloud may take megabytes, so only so many messages of a bag with clouds are held at a time.
BATCH_WITH_CLOUDS = 4

_BY_TYPE = Wishes()
_EARLIER_TRANSFORMS = Topic('/tf_static', 'TFMessage')
_Item = TypeVar('_Item')
_Records = Iterator[tuple[Record, bool]]
"""Each with whether it is in ROS 1's format."""


def _ignore(_: str) -> None:
    pass


class Bag(ExitStack):
    """An open bag. Use it in a `with` statement; it can be read any number of times."""

    def __init__(
        self, path: str | Path, wishes: Wishes = _BY_TYPE, warn: Callable[[str], None] = _ignore
    ) -> None:
        super().__init__()
        self.path, self.wishes, self.log = path, wishes, MessageLog(warn)
        with ExitStack() as opening:
            self._files = _open_files(Path(path), opening, warn)
            self.counts = counts = sum((file.counts for file in self._files), Counter[Topic]())
            """How many messages each topic has, in use or not."""
            if not counts:
                raise InputError(f'{path} holds no message that can be read. Record it again.')
            try:
                self.topics = {topic: counts[topic] for topic in choose(counts, wishes, warn)}
                """The topics in use, with how many messages each has. The first keeps the time."""
            except InputError as error:
                raise InputError(f'{path} cannot be used: {error}') from None
            if not wishes.is_whole:
                self._check_part()
            self.push(opening.pop_all())

    def messages(
        self, topics: Collection[Topic] | None = None, log: MessageLog | None = None
    ) -> Iterator[tuple[Topic, Message, float]]:
        """Each message in the order of logging, with the time of that in seconds on the odometry's clock.

        By default they are of the topics in use, and unreadable ones are counted in the bag's own log.
        """
        records = self._records(self.topics if topics is None else topics)
        if not self.wishes.is_whole:
            records = self._wished_part(records)
        size = BATCH_WITH_CLOUDS if any(topic.type == 'PointCloud2' for topic in self.topics) else BATCH
        return _read_ahead(_decoded(records, self._odometry_clock_ahead(), log or self.log), size)

    @property
    def message_count(self) -> int | None:
        """Of the topics in use. It is not known for a part of the bag."""
        return sum(self.topics.values()) if self.wishes.is_whole else None

    @property
    def odometry_on_tf(self) -> bool:
        return all(topic.type != 'Odometry' for topic in self.topics)

    def readings(self, converter: Converter) -> Iterator[Reading]:
        """Yield the odometry, ranges and scans. The bag must have been opened without fixes."""
        converter.odometry_on_tf = self.odometry_on_tf
        sensors: dict[str, Callable[[Message, float, str], Reading | None]] = {
            'Range': converter.read_range,
            'LaserScan': converter.read_scan,
            'PointCloud2': converter.read_cloud,
        }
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
        for _, message, logged in islice(_decoded(self._records(odometry), 0.0, MessageLog(_ignore)), 10):
            if stamp := seconds_of(message.header.stamp):
                return stamp - logged
        return 0.0

    def _records(self, topics: Collection[Topic]) -> _Records:
        return ((record, file.is_ros1) for file in self._files for record in file.records(topics))

    @cached_property
    def _first_logged(self) -> int:
        return next((logged for (_, logged, _), _ in self._records(self.counts)), 0)

    def _check_part(self) -> None:
        seconds = 0.0
        for (_, logged, _), _ in self._records(self.topics):
            seconds = (logged - self._first_logged) / 1e9
            if seconds >= self.wishes.start:
                return
        raise InputError(f'--start {self.wishes.start:g}: {self.path} is only {seconds:.1f} s long.')

    def _wished_part(self, records: _Records) -> _Records:
        """Transforms from before the start come as static ones: they give the mounts, but no odometry."""
        for (topic, logged, data), is_ros1 in records:
            seconds = (logged - self._first_logged) / 1e9
            if seconds > self.wishes.end:
                return
            if seconds >= self.wishes.start:
                yield (topic, logged, data), is_ros1
            elif topic.type == 'TFMessage':
                yield (_EARLIER_TRANSFORMS, logged, data), is_ros1


def _decoded(records: _Records, shift: float, log: MessageLog) -> Iterator[tuple[Topic, Message, float]]:
    for (topic, logged, data), is_ros1 in records:
        if data[:4] == ZSTD_MAGIC and not is_ros1:
            data = decompress(data, 'zstd')
        try:
            message = decode(topic.type, data, is_ros1)
        except ValueError:
            log.drop('unreadable', f'A message on {topic.name!r} is not a whole {topic.type}')
        else:
            yield topic, message, logged / 1e9 + shift


def read_readings(path: str | Path, parameters: Parameters) -> Iterator[Reading]:
    """The checked readings of a bag, in the order in which they were logged."""
    with Bag(path) as bag:
        yield from bag.readings(Converter(parameters, _ignore))


def _read_ahead(items: Iterator[_Item], size: int) -> Iterator[_Item]:
    """The same items, fetched a batch at a time. An error comes after all that was fetched before it."""
    while True:
        batch: list[_Item] = []
        try:
            batch.extend(islice(items, size))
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
