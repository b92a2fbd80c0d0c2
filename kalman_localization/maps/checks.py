"""Checks that every kind of map file shares."""

from collections.abc import Iterable
from difflib import get_close_matches
from reprlib import repr as brief
from typing import Any

from kalman_localization.errors import InputError

MAX_COORDINATE = 1e7
"""Metres from the origin. UTM coordinates fit."""
MAX_SPAN = 1e4
"""Metres from one side of a map of walls to the other."""
MIN_LENGTH = 1e-6
# A message lists this many names, and counts the rest.
_MOST_NAMES = 5


def number(value: Any, what: str, largest: float = MAX_COORDINATE) -> float:
    """A finite number of a sane size. `what` begins the message: file, line and entry."""
    try:
        result = float(value.replace('\u2212', '-') if isinstance(value, str) else value)
    except (TypeError, ValueError):
        result = None
    if result is None or isinstance(value, bool):
        hint = ' Write decimals with a point.' if isinstance(value, str) and ',' in value else ''
        raise InputError(
            f'{what}: {"an empty value" if value is None else brief(value)} is not a number.{hint}'
        )
    if not abs(result) <= largest:
        raise InputError(f'{what}: {result:g} is not a finite number within +-{largest:g}.')
    return result


def numbers(values: Any, names: str, what: str, largest: float = MAX_COORDINATE) -> list[float]:
    """One number for each of the comma-separated `names`."""
    count = names.count(',') + 1
    if not isinstance(values, list) or len(values) != count:
        hint = ' Write decimals with a point.' if isinstance(values, list) and len(values) > count else ''
        values = list(values) if isinstance(values, list) else values
        raise InputError(f'{what}: needs [{names}], not {brief(values)}.{hint}')
    return [number(value, what, largest) for value in values]


def suggestion(word: Any, valid: Iterable[str]) -> str:
    """' Did you mean ...?', if one of the valid words is near."""
    nearest = get_close_matches(str(word).lower(), list(valid), n=1)
    return f' Did you mean {nearest[0]!r}?' if nearest else ''


def listing(names: Iterable[str]) -> str:
    """The first few of the different names, and how many more there are."""
    different = list(dict.fromkeys(names))
    more = len(different) - _MOST_NAMES
    return ', '.join(different[:_MOST_NAMES]) + (f' and {more:,} more' if more > 0 else '')
