"""A caller's arguments as plain numbers and parameters. One of the wrong kind or shape is refused."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from kalman_localization.errors import InputError
from kalman_localization.geometry import Pose
from kalman_localization.settings.values import convert


def numbers(value: Any, name: str, expected: str, *shapes: tuple[int, ...]) -> np.ndarray:
    """Return a new array of floats that has one of the shapes, or by default one dimension of any length."""
    try:
        array = None if value is None or isinstance(value, str | bytes) else np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        array = None
    if array is None or not (array.shape in shapes if shapes else array.ndim == 1):
        raise InputError(f'{name} is {value!r:.80}, but must be {expected}.')
    return array


def number(value: Any, name: str) -> float:
    return float(numbers(value, name, 'a number', ()))


def three_numbers(value: Any, name: str) -> Pose:
    x, y, yaw = numbers(value, name, 'three numbers: x, y and yaw', (3,)).tolist()
    return x, y, yaw


def mount_pose(value: Any) -> Pose:
    """A mount is no measurement, so one that is not finite is the caller's mistake, as in the parameters."""
    pose = three_numbers(value, 'mount')
    try:
        return convert(pose, Pose)
    except ValueError as expected:
        raise InputError(f'mount is {pose}, but must be {expected}.') from None


def sensor_name(value: Any, name: str) -> str:
    if not isinstance(value, str) or not value.strip('/'):
        raise InputError(f"{name} is {value!r:.80}, but must be a name, such as 'front'.")
    return value


def dotted(parameters: Any, prefix: str = '') -> Iterator[tuple[str, Any]]:
    """Yield each parameter by its dotted name, whether the dictionary is nested or flat."""
    if not isinstance(parameters, Mapping):
        raise InputError(
            f"parameters is {parameters!r:.80}, but must be a dict, such as {{'snis.window': 30}}."
        )
    for name, value in parameters.items():
        if isinstance(value, Mapping):
            yield from dotted(value, f'{prefix}{name}.')
        else:
            yield f'{prefix}{name}', value.tolist() if isinstance(value, np.ndarray | np.generic) else value
