"""Finding a bag's files and reading each: with `rosbags` where it is whole, and by salvage where not."""

import re
import shutil
import sqlite3
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO, NamedTuple

from rosbags import rosbag2

from kalman_localization.bags.storage.records import ZSTD_MAGIC, Record, Topic, zstd
from kalman_localization.bags.storage.salvage import MCAP_MAGIC, ROS1_MAGIC, mcap_records, ros1_records
from kalman_localization.bags.storage.sqlite_pages import SQLITE_MAGIC, sqlite_records
from kalman_localization.errors import InputError
from kalman_localization.text_files import open_for_writing, read_yaml

_BAG_FILE = re.compile(r'[^.].*\.(mcap|db3|bag)(\.active|\.zstd)?')


class _Format(NamedTuple):
    magic: bytes
    suffix: str
    reader: Callable[[Path], Any]
    salvage: Callable[[BinaryIO, Callable[[], None]], Iterator[Record]]


def _ros1_reader(path: Path) -> Any:
    from rosbags import rosbag1  # Here, as it loads the whole type system.

    return rosbag1.Reader(path)


_MCAP = _Format(MCAP_MAGIC, '.mcap', rosbag2.Reader, mcap_records)
_SQLITE = _Format(SQLITE_MAGIC, '.db3', rosbag2.Reader, sqlite_records)
_ROS1 = _Format(ROS1_MAGIC, '.bag', _ros1_reader, ros1_records)


def find_files(path: Path, warn: Callable[[str], None]) -> list[Path]:
    """The storage files of a bag, in order. They describe themselves, so metadata.yaml is not needed."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Give a bag's folder, or an .mcap, .db3 or .bag file.")
    folder = path.parent if path.name == 'metadata.yaml' else path
    if not folder.is_dir():
        return [path]
    names = {file.name for file in folder.iterdir() if _BAG_FILE.fullmatch(file.name) and file.is_file()}
    names -= {f'{name}.zstd' for name in names}
    if not names:
        inner = sorted(metadata.parent for metadata in folder.glob('*/metadata.yaml'))
        mend = f'Did you mean {inner[0]}?' if inner else 'Give the folder that `ros2 bag record` made.'
        raise InputError(f'{folder} holds no .mcap, .db3 or .bag file. {mend}')
    if not all('.bag' in Path(name).suffixes for name in names):
        names = _listed_in_metadata(folder, names, warn)
    return [folder / name for name in sorted(names, key=_natural_order)]


def _listed_in_metadata(folder: Path, present: set[str], warn: Callable[[str], None]) -> set[str]:
    metadata = folder / 'metadata.yaml'
    try:
        paths = read_yaml(metadata)['rosbag2_bagfile_information']['relative_file_paths']
        listed = {Path(path).name.removesuffix('.zstd') for path in paths}
    except (InputError, KeyError, TypeError):
        warn(f'{metadata} is missing or damaged, as after a power loss. The bag is read without it.')
        return present
    found = {name for name in present if name.removesuffix('.zstd') in listed}
    if missing := sorted(listed - {name.removesuffix('.zstd') for name in found}):
        warn(f'{metadata} lists {", ".join(missing)}, which is not there. The other files are read.')
        return present
    if others := sorted(present - found):
        warn(f'{metadata} does not list {", ".join(others)}, which is left out. To read it, give its path.')
    return found or present


def _natural_order(name: str) -> list[Any]:
    """``bag_2`` comes before ``bag_10``."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r'(\d+)', name))]


class BagFile:
    """One storage file. Whatever must be closed or deleted afterwards goes on `cleanup`."""

    def __init__(self, path: Path, cleanup: ExitStack, warn: Callable[[str], None]) -> None:
        self._name, self._path, self._cleanup, self._warn = path, path, cleanup, warn
        self._damage_told = False
        if self._start().startswith(ZSTD_MAGIC):
            self._decompress()
        self._format = self._identify()
        self.is_ros1 = self._format is _ROS1
        if self._format is _SQLITE:
            self._apply_journal()
        self.counts: Counter[Topic] = Counter()
        try:
            self._reader = cleanup.enter_context(self._format.reader(self._plainly_named()))
            for connection in self._reader.connections:
                self.counts[Topic.of(connection.topic, connection.msgtype)] += connection.msgcount
        except Exception:  # On a damaged file, rosbags and its back ends raise errors of many kinds.
            self._reader = None
            self.counts = Counter(topic for topic, _, _ in self._salvage())

    def records(self, topics: Collection[Topic]) -> Iterator[Record]:
        """The messages on these topics, in the order of logging. Salvage gives any that `rosbags` misses."""
        given: Counter[Topic] = Counter()
        if self._reader:
            every = self._reader.connections
            wanted = {c.id: topic for c in every if (topic := Topic.of(c.topic, c.msgtype)) in topics}
            connections = [connection for connection in every if connection.id in wanted]
            with suppress(Exception):
                for connection, logged, data in self._reader.messages(connections) if wanted else ():
                    given[topic := wanted[connection.id]] += 1
                    # A column of a database may hold anything, such as NULL.
                    yield topic, logged, bytes(data) if isinstance(data, bytes | memoryview) else b''
                if all(given[topic] >= self.counts[topic] for topic in topics):
                    return
        for record in self._salvage():
            if given[record[0]]:
                given[record[0]] -= 1
            elif record[0] in topics:
                yield record

    def _salvage(self) -> Iterator[Record]:
        with self._path.open('rb') as file:
            yield from self._format.salvage(file, self._tell_of_damage)

    def _tell_of_damage(self) -> None:
        if not self._damage_told:
            self._damage_told = True
            self._warn(f'{self._name} is cut off or damaged. What can be read of it is used.')

    def _start(self) -> bytes:
        with self._path.open('rb') as file:
            return file.read(16)

    def _identify(self) -> _Format:
        start = self._start()
        for candidate in (_MCAP, _SQLITE, _ROS1):
            if start.startswith(candidate.magic):
                return candidate
        if not start:
            raise InputError(f'{self._name} is empty: nothing was recorded in it.')
        if start.startswith(b'version https://'):
            raise InputError(f'{self._name} is a Git LFS pointer, not the bag. Run `git lfs pull`.')
        raise InputError(
            f'{self._name} is not an MCAP, sqlite3 or ROS 1 (2.0) bag. If it is an archive, unpack it.'
        )

    def _scratch(self, name: str) -> Path:
        return Path(self._cleanup.enter_context(TemporaryDirectory()), name)

    def _decompress(self) -> None:
        plain = self._scratch('bag')
        with zstd.open(self._path) as source, open_for_writing(plain) as target:
            try:
                while block := source.read1(1 << 16):
                    target.buffer.write(block)
            except (EOFError, zstd.ZstdError):
                self._tell_of_damage()
        self._path = plain

    def _apply_journal(self) -> None:
        """A recorder that was killed leaves its last messages in a journal. SQLite applies it, to a copy."""
        for ending in ('-wal', '-journal'):
            journal = Path(f'{self._path}{ending}')
            if journal.is_file() and journal.stat().st_size:
                copy = self._scratch('bag.db3')
                shutil.copyfile(self._path, copy)
                shutil.copyfile(journal, f'{copy}{ending}')
                with suppress(sqlite3.Error), closing(sqlite3.connect(copy)) as database:
                    database.execute('PRAGMA journal_mode = DELETE')
                self._path = copy
                self._tell_of_damage()

    def _plainly_named(self) -> Path:
        """`rosbags` tells formats apart by suffix, and puts a database's path into a URI as it is."""
        if self._path.suffix == self._format.suffix and not set('?#%') & set(str(self._path)):
            return self._path
        link = self._scratch(f'bag{self._format.suffix}')
        link.symlink_to(self._path.resolve())
        return link
