"""PyYAML's safe loader, with limits, line numbers, and numbers as ROS reads them."""

import re
from typing import Any

import yaml
from yaml.composer import Composer
from yaml.constructor import SafeConstructor
from yaml.resolver import BaseResolver

MAX_YAML_DEPTH = 32
MAX_YAML_VALUES = 500_000
"""Both are counted with every alias written out."""


class _Mapping(dict):
    lines: dict[Any, int]


class _Sequence(list):
    lines: dict[Any, int]


def _refusal(problem: str, mark: Any) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=mark)


class Loader(Composer, SafeConstructor, BaseResolver):
    """Builds only plain data. In PyYAML's own dialect ``1e-3`` is text, ``010`` is 8 and ``1:30`` is 90."""

    def __init__(self, text: str, merge_repeats: bool) -> None:
        parser = getattr(yaml, 'CBaseLoader', yaml.BaseLoader)(text)
        self.check_event, self.peek_event, self.get_event = (
            parser.check_event,
            parser.peek_event,
            parser.get_event,
        )
        Composer.__init__(self)
        SafeConstructor.__init__(self)
        BaseResolver.__init__(self)
        self._merge_repeats = merge_repeats
        self._depth = self._deepest = self._values = 0
        self._anchored: dict[str, tuple[int, int]] = {}
        """The values and the levels that an alias stands for."""

    def compose_node(self, parent: Any, index: Any) -> Any:
        event, values_before, deepest_before = self.peek_event(), self._values, self._deepest
        is_alias = isinstance(event, yaml.AliasEvent)
        if is_alias and event.anchor not in self._anchored:
            raise _refusal(f'*{event.anchor} refers to no finished entry above it', event.start_mark)
        values, levels = self._anchored[event.anchor] if is_alias else (1, 1)
        self._values += values
        self._deepest = self._depth + levels
        if self._values > MAX_YAML_VALUES:
            raise _refusal(f'more than the limit of {MAX_YAML_VALUES:,} values', event.start_mark)
        if self._deepest > MAX_YAML_DEPTH:
            raise _refusal(f'nested deeper than the limit of {MAX_YAML_DEPTH} levels', event.start_mark)
        self._depth += 1
        node = super().compose_node(parent, index)
        self._depth -= 1
        if event.anchor and not is_alias:
            self._anchored[event.anchor] = self._values - values_before, self._deepest - self._depth
        self._deepest = max(self._deepest, deepest_before)
        return node

    def compose_mapping_node(self, anchor: Any) -> Any:
        node = super().compose_mapping_node(anchor)
        node.value = self._without_repeats(node.value)
        return node

    def _without_repeats(self, pairs: list[Any]) -> list[Any]:
        kept: dict[str, Any] = {}
        for key, value in pairs:
            if not isinstance(key, yaml.ScalarNode):
                raise _refusal('a key must be a plain name', key.start_mark)
            first, earlier = kept.get(key.value, (None, None))
            if first and not self._merge_repeats:
                raise _refusal(
                    f'{key.value!r} is already given on line {first.start_mark.line + 1}', key.start_mark
                )
            if isinstance(earlier, yaml.MappingNode) and isinstance(value, yaml.MappingNode):
                value = yaml.MappingNode(
                    value.tag, self._without_repeats(earlier.value + value.value), value.start_mark
                )
            kept[key.value] = key, value
        return list(kept.values())

    def construct_object(self, node: Any, deep: bool = False) -> Any:
        tag = node.tag.removeprefix('tag:yaml.org,2002:')
        if tag == 'map' and isinstance(node, yaml.MappingNode):
            mapping = _Mapping(self.construct_mapping(node))
            mapping.lines = {self.construct_object(key): key.start_mark.line + 1 for key, _ in node.value}
            return mapping
        if tag == 'seq' and isinstance(node, yaml.SequenceNode):
            sequence = _Sequence(self.construct_sequence(node))
            sequence.lines = {index: item.start_mark.line + 1 for index, item in enumerate(node.value)}
            return sequence
        try:
            return _SCALARS[tag](self.construct_scalar(node))
        except (KeyError, ValueError):
            raise _refusal(f'this is not a plain value (its tag is {tag!r})', node.start_mark) from None


_SCALARS: dict[str, Any] = {
    'str': str,
    'null': lambda text: None,
    'bool': lambda text: SafeConstructor.bool_values[text.lower()],
    'int': lambda text: int(text, 16 if 'x' in text else 10),
    'float': lambda text: float(text.replace('.', '') if text[-1:].isalpha() else text),
}
for _tag, _pattern in {
    'null': r'~|null|',
    'bool': r'true|false|yes|no|on|off',
    'int': r'[-+]?[0-9]{1,30}|(?-i:0x)[0-9a-f]{1,30}',
    'float': r'[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)(e[-+]?[0-9]+)?|[-+]?\.inf|\.nan',
    'merge': r'<<',
}.items():
    Loader.add_implicit_resolver(
        f'tag:yaml.org,2002:{_tag}', re.compile(f'({_pattern})$', re.IGNORECASE), None
    )
