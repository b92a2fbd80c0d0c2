"""Text files as people really save them, read safely; and writes that never leave half a file."""

import codecs
import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import yaml

from kalman_localization.errors import InputError
from kalman_localization.yaml_loader import Loader

MAX_TEXT_BYTES = 256_000_000
MAX_YAML_BYTES = 8_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, 'utf-32'),
    (codecs.BOM_UTF32_BE, 'utf-32'),
    (codecs.BOM_UTF16_LE, 'utf-16'),
    (codecs.BOM_UTF16_BE, 'utf-16'),
)
_UNDECODED = re.compile('[\udc80-\udcff]')


def read_text(path: str | Path, max_bytes: int = MAX_TEXT_BYTES, *, guess: bool = False) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with plain newlines and no byte-order mark.

    Bytes from an old code page are ambiguous. They are taken as Windows-1252 in a ``#`` comment, and
    refused elsewhere unless `guess` is set.
    """
    data = _read_bytes(path, max_bytes)
    encoding = _encoding(data)
    try:
        text = data.decode(encoding, 'surrogateescape' if encoding == 'utf-8' else 'strict')
    except UnicodeDecodeError as error:
        raise InputError(f'{path}: this is not a text file, or it is damaged ({error}).') from None
    if '\0' in text:
        raise InputError(f'{path}: this is not a text file, or it is damaged (it has zero bytes).')
    text = text.replace('\ufeff', '').replace('\r\n', '\n').replace('\r', '\n')
    if not _UNDECODED.search(text):
        return text
    lines = text.split('\n')
    for index, line in enumerate(lines):
        if bad := _UNDECODED.search(line):
            lines[index] = line.encode('utf-8', 'surrogateescape').decode('cp1252', 'replace')
            if not guess and not re.search(r'(^|\s)#', line[: bad.start()]):
                raise InputError(
                    f'{path}, line {index + 1}: {lines[index].strip()[:60]!r} is not UTF-8. '
                    'Save the file as UTF-8.'
                )
    return '\n'.join(lines)


def _read_bytes(path: str | Path, max_bytes: int) -> bytes:
    try:
        with open(os.path.expanduser(path), 'rb') as file:
            data = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, 'strerror', None) or error
        raise InputError(f'{path}: cannot be read ({cause}). Check the path.') from None
    if len(data) > max_bytes:
        raise InputError(f'{path}: larger than the limit of {max_bytes / 1e6:g} MB. Is it the right file?')
    return data


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows in the zero half of its first characters.
    if re.match(rb'([^\0]\0){2}', data):
        return 'utf-16-le'
    return 'utf-16-be' if re.match(rb'(\0[^\0]){2}', data) else 'utf-8'


def line_of(container: Any, key: Any) -> int | None:
    """The line of a key or an index, in a mapping or a list that came from `read_yaml`."""
    return getattr(container, 'lines', {}).get(key)


def where(path: str | Path, container: Any, key: Any) -> str:
    """'FILE, line N', to begin a message about that entry; only the file if there is no such entry."""
    line = line_of(container, key)
    return f'{path}, line {line}' if line else str(path)


def read_yaml(path: str | Path, *, merge_repeats: bool = False) -> Any:
    """A YAML file as dicts, lists, text, numbers, booleans and None. `line_of` finds their lines.

    A key given twice is refused. With `merge_repeats` it is read as in a ROS parameter file instead: the
    mappings are merged, and the last value counts.
    """
    text = _without_tabs(read_text(path, MAX_YAML_BYTES), path)
    try:
        return Loader(text, merge_repeats).get_single_data()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        begun = error.context_mark.line + 1 if error.context_mark else line
        context = f', {error.context} from line {begun}' if begun != line else ''
        quoted = ''.join(text.splitlines()[line - 1 : line]).strip()[:60]
        subject = repr(quoted) if quoted else 'the end'
        raise InputError(
            f'{path}, line {line}: cannot read {subject} as YAML: {error.problem}{context}.'
        ) from None
    except yaml.reader.ReaderError as error:
        line = text.count('\n', 0, text.find(chr(error.character))) + 1
        raise InputError(
            f'{path}, line {line}: remove the control character {chr(error.character)!r}.'
        ) from None


def _without_tabs(text: str, path: str | Path) -> str:
    """YAML forbids indenting with tabs, but the meaning is plain unless other lines use spaces."""
    text = text.replace('\xa0', ' ')
    tabbed = re.search(r'^ *\t[ \t]*[^\s#]', text, re.MULTILINE)
    if tabbed and re.search(r'^ [ \t]*[^\s#]', text, re.MULTILINE):
        line = text.count('\n', 0, tabbed.start()) + 1
        raise InputError(
            f'{path}, line {line}: indented with a tab, while other lines use spaces. Use spaces.'
        )
    return text.expandtabs(2)


def is_same_file(one: str | Path, other: str | Path) -> bool:
    """Whether the two names lead to one file, which need not exist yet."""
    first, second = _real(one), _real(other)
    return first.samefile(second) if first.exists() and second.exists() else first == second


def _real(path: str | Path) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


@contextmanager
def _naming(path: str | Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        error.filename = str(path)
        raise


class _NamedFile(io.FileIO):
    """The system names no file when a write fails, as on a full disk. This does."""

    shown_as: str | Path = ''

    def write(self, data: Any) -> int:
        with _naming(self.shown_as):
            return super().write(data)


def open_for_writing(path: Path, shown_as: str | Path = '') -> TextIO:
    """A new UTF-8 file. The OSError of a write that fails names it, as `shown_as` if that is given."""
    raw = _NamedFile(path, 'w')
    raw.shown_as = shown_as or path
    return io.TextIOWrapper(io.BufferedWriter(raw), 'utf-8', 'backslashreplace', newline='')


@contextmanager
def atomic_write(path: str | Path) -> Iterator[TextIO]:
    """A UTF-8 file that takes the place of `path` only if the block ends normally.

    For bytes, write to its ``buffer``.
    """
    target = _real(path)
    partial = target.parent / f'.{target.name[:50]}.{os.urandom(4).hex()}.partial'
    if target.exists() and not target.is_file():
        raise InputError(f'{path}: cannot be written (it is not a regular file). Give the name of a file.')
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        partial.touch(target.stat().st_mode & 0o777 | 0o200 if target.exists() else 0o666)
    except OSError as error:
        raise InputError(f'{path}: cannot be written ({error.strerror}). Choose another place.') from None
    try:
        with open_for_writing(partial, path) as file:
            yield file
            file.flush()
            with _naming(path):
                os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
