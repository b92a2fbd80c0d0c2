"""The wall list: this package's own map format. Files that load today must always load."""

from math import hypot
from pathlib import Path
from typing import Any

import numpy as np

from kalman_localization.errors import InputError
from kalman_localization.maps.checks import MAX_COORDINATE, MIN_LENGTH, numbers, suggestion
from kalman_localization.maps.plan import Line, Walls
from kalman_localization.text_files import where

MAX_LINES = 64
"""Endless lines cannot be indexed by place, so each one adds to the cost of every reading."""
_FORMS = "'segment: [x1, y1, x2, y2]' or 'line: [a, b, c]'"


def read_wall_list(document: dict, path: Path) -> Walls:
    """The walls of a parsed wall list."""
    _refuse_unknown_keys(document, ('walls',), path)
    entries = document['walls']
    if not isinstance(entries, list) or not entries:
        raise InputError(f"{where(path, document, 'walls')}: 'walls' needs a list of at least one {_FORMS}.")

    segments, lines = [], []
    named: dict[str, Line] = {}
    for index, entry in enumerate(entries):
        if isinstance(entry, dict):
            _refuse_unknown_keys(entry, ('segment', 'line', 'name'), path)
        if not isinstance(entry, dict) or ('segment' in entry) == ('line' in entry):
            raise InputError(f'{where(path, entries, index)}: each wall needs either {_FORMS}.')
        if 'segment' in entry:
            segment, line = _segment(entry['segment'], f'{where(path, entry, "segment")}: segment')
            segments.append(segment)
        else:
            line = _line(entry['line'], f'{where(path, entry, "line")}: line')
            lines.append(line)
        if 'name' in entry:
            named[_new_name(entry['name'], named, where(path, entry, 'name'))] = line
    if len(lines) > MAX_LINES:
        raise InputError(
            f'{path}: {len(lines)} endless lines are over the limit of {MAX_LINES}. Use segments.'
        )
    return Walls(np.array(segments, float).reshape(-1, 4), tuple(lines), named)


def _refuse_unknown_keys(mapping: dict, valid: tuple[str, ...], path: Path) -> None:
    for key in mapping:
        if key not in valid:
            mend = suggestion(key, valid) or f' Only {", ".join(valid)} can stand here.'
            raise InputError(f'{where(path, mapping, key)}: unknown key {key!r}.{mend}')


def _segment(values: Any, what: str) -> tuple[list[float], Line]:
    x1, y1, x2, y2 = segment = numbers(values, 'x1, y1, x2, y2', what)
    length = hypot(x2 - x1, y2 - y1)
    if length < MIN_LENGTH:
        raise InputError(
            f'{what}: zero length, as both ends are at ({x1:g}, {y1:g}). Move one, or remove it.'
        )
    a, b = (y1 - y2) / length, (x2 - x1) / length
    return segment, (a, b, -a * x1 - b * y1)


def _line(values: Any, what: str) -> Line:
    a, b, c = numbers(values, 'a, b, c', what)
    norm = hypot(a, b)
    if norm == 0:
        raise InputError(f'{what}: a x + b y + c = 0 is no line when a and b are both 0.')
    if abs(c) > MAX_COORDINATE * norm:
        raise InputError(f'{what}: lies more than {MAX_COORDINATE:g} m from the origin. Check a, b and c.')
    return a / norm, b / norm, c / norm


def _new_name(name: Any, taken: dict[str, Line], place: str) -> str:
    if type(name) not in (str, int) or name == '':
        raise InputError(f'{place}: the name reads as {name!r}. Give some text, in quotes.')
    if str(name) in taken:
        raise InputError(f'{place}: another wall is already named {name!r}. Rename one.')
    return str(name)
