"""ROS 2 parameter files: this node's own, AMCL's, or a whole Nav2 file with either in it."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from kalman_localization.errors import InputError
from kalman_localization.text_files import read_yaml, where

NODE_NAMES = ('kalman_localization', 'amcl')
"""In order of preference."""

ROBOT_NAMESPACE = '<robot_namespace>'

_MARKER = 'ros__parameters'
_Section = tuple[str, dict[Any, Any]]
"""A node's name, which may have wildcards, and its values."""


class Entry(NamedTuple):
    value: Any
    place: str
    """The file and line, for messages."""


def read_parameter_file(path: str | Path, namespace: str = '') -> dict[str, Any]:
    """This node's values by dotted name, not yet translated or checked."""
    return {name: entry.value for name, entry in read_entries(path, namespace).items()}


def read_entries(path: str | Path, namespace: str = '') -> dict[str, Entry]:
    """This node's values, and where each stands."""
    sections = _read_sections(path)
    node = _our_node([pattern for pattern, _ in sections], namespace.strip('/'), path)
    return _entries(sections, [node], namespace, path)


def read_section(path: str | Path, name: str, namespace: str = '') -> dict[str, Any]:
    """Another node's values. Nav2's launch files put a file without namespaces under the robot's."""
    nodes = [f'/{name}', _absolute(namespace) + f'/{name}']
    return {key: entry.value for key, entry in _entries(_read_sections(path), nodes, namespace, path).items()}


def _read_sections(path: str | Path) -> list[_Section]:
    sections = list(_sections(read_yaml(path, merge_repeats=True), '', path))
    if not sections:
        raise InputError(
            f'{path}: this is not a ROS 2 parameter file. It needs a line "{NODE_NAMES[0]}:", under it '
            f'"{_MARKER}:" (with two underscores), and the parameters under that.'
        )
    return sections


def _entries(
    sections: list[_Section], nodes: list[str], namespace: str, path: str | Path
) -> dict[str, Entry]:
    """Every section that matches one of the names applies. Wildcards give way, and then earlier names."""
    entries: dict[str, Entry] = {}
    for pattern, values in sorted(sections, key=lambda s: nodes.index(s[0]) if s[0] in nodes else -1):
        if any(_matches(pattern, node) for node in nodes):
            for name, (value, place) in _flatten(values, '', path):
                entries[name] = Entry(_with_namespace(value, namespace), place)
    return entries


def _absolute(namespace: str) -> str:
    return f'/{namespace.strip("/")}'.rstrip('/')


def _with_namespace(value: Any, namespace: str) -> Any:
    """Nav2's files for several robots name topics such as ``<robot_namespace>/scan``."""
    if isinstance(value, list):
        return [_with_namespace(item, namespace) for item in value]
    return value.replace(ROBOT_NAMESPACE, _absolute(namespace)) if isinstance(value, str) else value


def _sections(tree: Any, pattern: str, path: str | Path) -> Iterator[_Section]:
    """Each node name, with its namespaces whether they are nested or joined by slashes, and its values."""
    if not isinstance(tree, dict):
        return
    for key, value in tree.items():
        if key != _MARKER:
            yield from _sections(value, f'{pattern}/{str(key).strip("/")}', path)
        elif not pattern:
            raise InputError(f'{where(path, tree, key)}: put a line "{NODE_NAMES[0]}:" above {_MARKER}.')
        elif len(tree) > 1 and (stray := _stray_key(tree)) is not None:
            raise InputError(f'{where(path, tree, stray)}: indent {stray!r} further, under {_MARKER}.')
        elif isinstance(value, dict | None):
            yield pattern, value or {}
        else:
            raise InputError(f'{where(path, tree, key)}: {_MARKER} must hold lines of "name: value".')


def _stray_key(node: dict[Any, Any]) -> Any:
    """Beside its parameters, a node can hold only further nodes."""
    return next((key for key, value in node.items() if key != _MARKER and not _holds_node(value)), None)


def _holds_node(tree: Any) -> bool:
    return isinstance(tree, dict) and (_MARKER in tree or any(map(_holds_node, tree.values())))


def _our_node(patterns: list[str], namespace: str, path: str | Path) -> str:
    """The full name of the node that the file was written for."""
    names = {pattern.rpartition('/')[2] for pattern in patterns}
    name = next((name for name in NODE_NAMES if name in names), None)
    if name is None:
        if len(names) > 1 and not names & {'*', '**'}:
            raise InputError(
                f'{path}: no section is for {" or ".join(NODE_NAMES)}. Add one; the file has '
                f'{", ".join(sorted(names))}.'
            )
        name = names.pop() if len(names) == 1 else NODE_NAMES[0]
    ours = [pattern for pattern in patterns if pattern.rpartition('/')[2] in (name, '*', '**')]
    if namespace:
        node = f'/{namespace}/{name}'
        if any(_matches(pattern, node) for pattern in ours if pattern.endswith(f'/{name}')):
            return node
        # Nav2's launch files put a file without namespaces under the robot's.
        if f'/{name}' in ours:
            return f'/{name}'
        if not any(_matches(pattern, node) for pattern in ours):
            raise InputError(
                f'{path}: no section is for the namespace {namespace}; it has {", ".join(ours)}.'
            )
        return node
    if f'/{name}' in ours:
        return f'/{name}'
    spaces = sorted({space for p in ours if (space := p.rpartition('/')[0]) and '*' not in space})
    if len(spaces) > 1:
        raise InputError(f'{path}: it has sections for {", ".join(spaces)}. Choose one with --namespace.')
    if spaces:
        return f'{spaces[0]}/{name}'
    needs_a_namespace = any(pattern.startswith('/*/') for pattern in ours)
    return f'/any/{name}' if needs_a_namespace else f'/{name}'


def _matches(pattern: str, node: str) -> bool:
    """``*`` stands for one word of a name and ``**`` for any number."""
    wildcards = {'*': '/[^/]+', '**': '(/.*)?'}
    words = re.sub(r'(/\*\*)+', '/**', pattern).split('/')[1:]
    return bool(re.fullmatch(''.join(wildcards.get(word, '/' + re.escape(word)) for word in words), node))


def _flatten(values: dict[Any, Any], prefix: str, path: str | Path) -> Iterator[tuple[str, Entry]]:
    for key, value in values.items():
        name = f'{prefix}{key}'
        if isinstance(value, dict):
            yield from _flatten(value, f'{name}.', path)
        else:
            yield name, Entry(value, where(path, values, key))
