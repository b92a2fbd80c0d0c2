"""What the number in a sensor_msgs/Range means: an echo, no echo, too close, or nothing (REP 117)."""

from math import inf, isfinite, sqrt
from typing import NamedTuple

from kalman_localization.messages.beams import reach
from kalman_localization.messages.fields import Message
from kalman_localization.messages.log import MessageLog
from kalman_localization.messages.mounts import Mount
from kalman_localization.parameters import Sensor

MAX_DISTANCE = 1000.0

_FAR_BEYOND = 2.0
"""Times `max_range`. No sensor measures that far past its own limit."""
_MARKERS = 4
"""Drivers mark "no echo" with a fixed large number or two. This many different ones are measurements."""


class Echo(NamedTuple):
    """The fields of the same names in a `Range` reading."""

    distance: float
    max_range: float
    min_range: float = 0.0


NOTHING = Echo(inf, 0.0)


class Ranger:
    """Reads the messages of one sensor."""

    def __init__(self, frame: str, log: MessageLog) -> None:
        self._frame, self._log = frame, log
        self._beyond: set[float] | None = set()
        """Values far beyond the limits. None once a value has been within them."""

    def read(self, message: Message, sensor: Sensor, mount: Mount) -> Echo:
        low, high, distance = message.min_range, message.max_range, message.range
        if low == high == 0.0:
            high = inf
            if sensor.max_range is None:
                self._log.note(
                    f'{self._frame!r} leaves min_range and max_range at zero, so every range is taken for an '
                    f'echo. Set them in its driver, or set sensors.{self._frame}.max_range'
                )
        elif low == high and isfinite(distance):
            self._log.note(
                f'{self._frame!r} is a fixed-distance ranger, as min_range equals max_range. Only its -Inf '
                'and +Inf are used (REP 117)'
            )
            return NOTHING
        elif self._is_in_another_unit(distance, low, high):
            return Echo(distance, inf)

        high = min(high, sensor.max_range or inf)
        if sensor.min_range and sensor.min_range > low and distance <= sensor.min_range:
            return NOTHING
        if sensor.wall and low < 0.0:
            return Echo(distance, high) if low < distance < high and abs(distance) < MAX_DISTANCE else NOTHING
        if sensor.wall:
            return _classified(distance, low, high)
        floor = reach(mount.height, mount.climb)
        if floor <= distance < high:
            return NOTHING
        level = sqrt(1.0 - mount.climb * mount.climb)
        distance, high, low = _classified(distance, max(low, 0.0), min(high, floor))
        return Echo(level * distance, level * high, level * low)

    def _is_in_another_unit(self, distance: float, low: float, high: float) -> bool:
        """Centimetres under limits in metres would pass for "no echo", and `scale` could not mend them."""
        if low < distance < high:
            self._beyond = None
        if self._beyond is None or not _FAR_BEYOND * high < distance < MAX_DISTANCE**2:
            return False
        if len(self._beyond) < _MARKERS:
            self._beyond.add(distance)
        if len(self._beyond) < _MARKERS:
            return False
        self._log.note(
            f'The ranges of {self._frame!r} all lie far beyond its max_range, so they are taken to be in '
            f'another unit. sensors.{self._frame}.scale converts them'
        )
        return True


def _classified(distance: float, low: float, high: float) -> Echo:
    """Many drivers clamp to their limits, so a range at a limit counts as past it."""
    if distance >= high:
        return Echo(inf, high, low) if high < MAX_DISTANCE else NOTHING
    if distance == -inf or 0.0 < distance <= low:
        return Echo(-inf, high, low) if low > 0.0 else NOTHING
    return Echo(distance, high, low) if 0.0 < distance < MAX_DISTANCE else NOTHING
