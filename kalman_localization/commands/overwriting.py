"""A command replaces only a file of the kind that it writes."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from kalman_localization.errors import InputError
from kalman_localization.replay.tables import COLUMNS
from kalman_localization.settings.files import NODE_NAMES
from kalman_localization.text_files import is_same_file, read_yaml

# What marks a file's kind is within so many bytes of its start.
_HEAD_BYTES = 1024


def check_results(folder: Path) -> None:
    """Each of these checks raises InputError if something else stands where the command would write."""
    marks = {'estimates.csv': COLUMNS.encode(), 'trajectory.tum': b'', 'report.html': b"default-src 'none'"}
    for name, mark in marks.items():
        _check('--out', folder / name, "a replay's result", _marked_with(mark))


def check_picture(path: Path) -> None:
    _check('--picture', path, "a replay's picture", _marked_with(b'Software\0Matplotlib'))


def check_updated_map(path: Path, image: Path) -> None:
    def is_its_image(file: Path) -> bool:
        return is_same_file(file, path.parent / str(_mapping(path).get('image')))

    _check('--updated-map', path, 'a map-server file', lambda file: 'image' in _mapping(file))
    _check('--updated-map', image, f'the image of {path}', is_its_image)


def check_parameter_file(path: Path) -> None:
    """A file that has other nodes' sections, as Nav2's has, would lose them."""

    def is_for_this_node(file: Path) -> bool:
        sections = list(_mapping(file).items())
        while len(sections) == 1 and isinstance(sections[0][1], dict):  # Down through any namespaces.
            name, content = sections[0]
            if list(content) == ['ros__parameters']:
                return str(name).rpartition('/')[2] in (NODE_NAMES[0], '**')
            sections = list(content.items())
        return False

    _check('--out', path, 'a parameter file for this node alone', is_for_this_node)


def _check(option: str, path: Path, kind: str, is_of_kind: Callable[[Path], bool]) -> None:
    if path.exists() and not (path.is_file() and (not path.stat().st_size or is_of_kind(path))):
        raise InputError(f'{path} is not {kind}, and would be overwritten. Choose another {option}.')


def _marked_with(mark: bytes) -> Callable[[Path], bool]:
    def has_mark(path: Path) -> bool:
        with path.open('rb') as file:
            return mark in file.read(_HEAD_BYTES)

    return has_mark


def _mapping(path: Path) -> dict[Any, Any]:
    """Empty unless the file is a YAML mapping."""
    try:
        content = read_yaml(path, merge_repeats=True)
    except InputError:
        return {}
    return content if isinstance(content, dict) else {}
