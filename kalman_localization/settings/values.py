"""A value as YAML, ROS or a command line gave it, in the type that its parameter has."""

from array import array
from collections.abc import Callable
from math import isfinite
from typing import Any

MAX_MOUNT = 1000.0

_TRUTHS = {'true': True, 'yes': True, 'on': True, 'false': False, 'no': False, 'off': False}


def convert(value: Any, kind: Any) -> Any:
    """Raises ValueError whose text is what was expected, such as "a finite number"."""
    converter, expected = _KINDS[kind]
    try:
        return converter(value)
    except (ValueError, TypeError, KeyError, OverflowError):
        raise ValueError(expected) from None


def describe(kind: Any) -> str:
    return _KINDS[kind][1]


def _truth(value: Any) -> bool:
    return _TRUTHS[str(value).strip().lower()]


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isfinite(number := float(value)):
        raise ValueError
    return number


def _whole_number(value: Any) -> int:
    if not (number := _number(value)).is_integer():
        raise ValueError
    return int(number)


def _text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | None):
        raise TypeError
    return '' if value is None else str(value).strip()


def _items(value: Any) -> list[Any]:
    """A list, or text such as ``[a, 'b']``, ``a,b`` or ``a``."""
    if isinstance(value, str):
        return [item.strip('\'"') for item in value.strip().strip('[]').replace(',', ' ').split()]
    if not isinstance(value, list | tuple | array | None):
        raise TypeError
    return list(value or ())


def _names(value: Any) -> tuple[str, ...]:
    """ROS cannot load an empty list, so ``['']`` stands for one."""
    return tuple(name for item in _items(value) if (name := _text(item)))


def _mount(value: Any) -> tuple[float, float, float]:
    x, y, yaw = map(_number, _items(value))
    if max(abs(x), abs(y), abs(yaw)) > MAX_MOUNT:
        raise ValueError
    return x, y, yaw


_KINDS: dict[Any, tuple[Callable[[Any], Any], str]] = {
    bool: (_truth, 'true or false'),
    float: (_number, 'a finite number'),
    int: (_whole_number, 'a whole number'),
    str: (_text, 'text'),
    tuple[str, ...]: (_names, 'a list of names'),
    tuple[float, float, float]: (_mount, f'three numbers, each within {MAX_MOUNT:g}'),
}
