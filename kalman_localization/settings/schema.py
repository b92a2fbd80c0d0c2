"""From dotted names and loose values to checked `Parameters`, by the declarations in that class."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields, is_dataclass, replace
from difflib import get_close_matches
from functools import cache
from types import UnionType
from typing import Any, NamedTuple, get_args

from kalman_localization.errors import InputError
from kalman_localization.parameters import Parameters, Sensor
from kalman_localization.settings.values import convert

INITIAL_POSE = ('initial_pose.x', 'initial_pose.y', 'initial_pose.yaw')
TOPIC_LISTS = ('range_topics', 'scan_topics', 'cloud_topics', 'pose_topics')

_SENSORS = 'sensors'
_DEFAULTS = Parameters()
_UNSET = ('', 'null', '~', 'None')
"""`ros2 param dump` writes null for a value that is not set, and ROS loads that again as text."""


class Declaration(NamedTuple):
    name: str
    type: Any
    """bool, int, float, str, ``tuple[str, ...]`` or ``tuple[float, float, float]``."""
    default: Any
    """None if the parameter is not set by default."""
    within: tuple[float, float] | None
    choices: tuple[str, ...]
    live: bool
    meaning: str


def declarations(frames: Iterable[str] = ()) -> Iterator[Declaration]:
    """Every parameter, with those of the sensors in these frames."""
    yield from _fixed().values()
    for frame in frames:
        yield from _declared_in(Sensor, f'{_SENSORS}.{frame}.')


def declaration(name: str) -> Declaration | None:
    frame = sensor_frame(name)
    if frame is None:
        return _fixed().get(name)
    return next((d for d in _declared_in(Sensor, f'{_SENSORS}.{frame}.') if d.name == name), None)


def sensor_frame(name: str) -> str | None:
    """The frame in ``sensors.<frame>.<setting>``. It may hold dots and slashes."""
    group, _, rest = name.partition('.')
    frame = rest.rpartition('.')[0]
    return frame if group == _SENSORS and frame.strip('/') else None


def build(
    values: Mapping[str, Any], base: Parameters = _DEFAULTS, places: Mapping[str, str] | None = None
) -> Parameters:
    """`base` with these values, which may be text, as typed on a command line.

    Raises InputError with a line for each bad value, led by its entry in `places` if it has one.
    """
    problems = []
    for name, value in values.items():
        try:
            base = _assign(base, name, check(name, value))
        except InputError as error:
            problems.append(f'{places[name]}: {error}' if places and name in places else str(error))
    if problems:
        raise InputError('\n'.join(problems))
    return base


def check(name: str, value: Any) -> Any:
    """The value, in the parameter's own type."""
    declared = declaration(name)
    if declared is None:
        raise InputError(f'There is no parameter {name!r}. The nearest is {nearest_name(name)!r}.')
    if declared.default is None and (value is None or (isinstance(value, str) and value in _UNSET)):
        return None
    try:
        converted = convert(value, declared.type)
    except ValueError as expected:
        raise InputError(f'{name} is {value!r:.80}, but must be {expected}.') from None
    if declared.within and not declared.within[0] <= converted <= declared.within[1]:
        low, high = declared.within
        raise InputError(f'{name} is {converted}, but must be from {low:.10g} to {high:.10g}.')
    if declared.choices:
        if converted.lower() not in declared.choices:
            raise InputError(f'{name} is {converted!r}, but must be one of {", ".join(declared.choices)}.')
        return converted.lower()
    if name.endswith('_topics'):
        return tuple(dict.fromkeys(converted))
    if not converted and declared.type is str and declared.default:
        raise InputError(f'{name} must not be empty. Its default is {declared.default!r}.')
    return converted


def nearest_name(name: str) -> str:
    words = name.split('.')
    frame = '.'.join(words[1:-1]) or '<frame>'
    names = [d.name for d in declarations([frame])]
    same_ending = [known for known in names if known.endswith(f'.{name}')]
    return same_ending[0] if same_ending else get_close_matches(name, names, 1, cutoff=0.0)[0]


def is_foreign(name: str) -> bool:
    """Whether the name is too unlike any of ours to be a misspelling."""
    groups = {known.partition('.')[0] for known in _fixed()} | {_SENSORS}
    return not get_close_matches(name.partition('.')[0], groups, 1, cutoff=0.85)


def flatten(parameters: Parameters) -> dict[str, Any]:
    """The value of every parameter by its dotted name: the reverse of `build`."""
    values = {}
    for declared in declarations(parameters.sensors):
        frame, words = sensor_frame(declared.name), declared.name.split('.')
        value: Any = parameters.sensors[frame] if frame else parameters
        for word in words[-1:] if frame else words:
            value = getattr(value, word)
        values[declared.name] = value
    return values


@cache
def _fixed() -> dict[str, Declaration]:
    return {declared.name: declared for declared in _declared_in(Parameters, '')}


def _declared_in(group: Any, prefix: str) -> Iterator[Declaration]:
    for field in fields(group):
        if is_dataclass(field.type):
            yield from _declared_in(field.type, f'{prefix}{field.name}.')
        elif field.metadata:
            kind = get_args(field.type)[0] if isinstance(field.type, UnionType) else field.type
            yield Declaration(prefix + field.name, kind, field.default, **field.metadata)


def _assign(group: Any, name: str, value: Any) -> Any:
    if frame := sensor_frame(name):
        frame = frame.lstrip('/')
        sensor = replace(group.sensor(frame), **{name.rpartition('.')[2]: value})
        return replace(group, sensors={**group.sensors, frame: sensor})
    head, _, rest = name.partition('.')
    return replace(group, **{head: _assign(getattr(group, head), rest, value) if rest else value})
