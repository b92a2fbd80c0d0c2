"""The Range and LaserScan messages of mounted sensors become readings, or are dropped with the reason."""

from collections.abc import Hashable
from math import inf, isfinite, pi, radians, tau

import numpy as np

from kalman_localization.messages.beams import MAX_CLIMB, fan
from kalman_localization.messages.echoes import MAX_DISTANCE, NOTHING, Ranger
from kalman_localization.messages.fields import Message
from kalman_localization.messages.log import MessageLog
from kalman_localization.messages.mounts import Mount
from kalman_localization.messages.sensor_frames import NOT_YET
from kalman_localization.messages.twins import Twins
from kalman_localization.models.readings import Range, Scan
from kalman_localization.parameters import Parameters

MAX_SWEEP_SECONDS = 2.0
MAX_BEAMS = 100_000

_ULTRASOUND, _USUAL_CONE = 0, 0.3
"""A radiation type, and a cone (rad)."""
_NO_BEAMS = np.empty(0)


class SensorReader:
    def __init__(self, parameters: Parameters, log: MessageLog) -> None:
        self.parameters = parameters
        self._log = log
        self._twins = Twins()
        self._rangers: dict[str, Ranger] = {}

    def read_range(
        self, message: Message, stamp: float, frame: str, mount: Mount, topic: str
    ) -> Range | None:
        low, high = message.min_range, message.max_range
        if abs(mount.climb) > MAX_CLIMB:
            where = 'floor' if mount.climb < 0 else 'ceiling'
            self._log.leave_out(f'Sensor {frame!r} looks at the {where}, so it is left out')
            return None
        if not (0.0 <= low == high < inf or self._has_limits(frame, low, high)):
            return None
        if self._is_copy(frame, topic, stamp):
            return None
        if frame not in self._rangers:
            self._rangers[frame] = Ranger(frame, self._log)
        sensor = self.parameters.sensor(frame)
        echo = NOTHING if mount is NOT_YET else self._rangers[frame].read(message, sensor, mount)
        cone = message.field_of_view
        if not 0.0 <= cone <= pi:
            cone = self._mend_cone(frame, cone)
        elif cone == low == high == 0.0 and getattr(message, 'radiation_type', None) == _ULTRASOUND:
            self._log.note(f'{frame!r} gives no field_of_view, so it is taken for a common sonar')
            cone = _USUAL_CONE
        return Range(stamp, frame, mount.pose, echo.distance, cone, echo.max_range, low < 0.0, echo.min_range)

    def read_scan(self, message: Message, stamp: float, frame: str, mount: Mount, topic: str) -> Scan | None:
        low, high = message.range_min, message.range_max
        if abs(mount.rotation[2, 2]) < 0.5:
            self._log.leave_out(f'Lidar {frame!r} sweeps the floor and the ceiling, so it is left out')
            return None
        ranges = np.asarray(message.ranges)
        count = len(ranges)
        if count and not self._has_limits(frame, low, high):
            return None
        if count and self._is_copy(frame, topic, (stamp, message.angle_min), hash(ranges.tobytes())):
            return None
        nearest, furthest = self.parameters.lidar_limits(frame)
        high = min(high if 0.0 < high < MAX_DISTANCE else MAX_DISTANCE, furthest)
        if not count or mount is NOT_YET:
            return Scan(stamp, frame, mount.pose, _NO_BEAMS, _NO_BEAMS, None, high)

        first = message.angle_min
        increment = message.angle_increment or (message.angle_max - first) / max(count - 1, 1)
        sweep = abs(increment) * (count - 1)
        if not (abs(first) <= 2 * tau and sweep <= 2 * tau and (sweep or count == 1) and count <= MAX_BEAMS):
            self._log.drop(
                'bad scan angles',
                f'A scan from {frame!r} has {count} beams from {first:g} rad in steps of {increment:g} rad: '
                'check its driver',
            )
            return None
        beams = fan(mount, first, increment, count)
        valid = (ranges > min(max(low, nearest), high)) & (ranges < high)
        if beams.reach is not None:
            valid &= ranges < beams.reach
        hits = valid.nonzero()[0]
        distances = ranges[hits].astype(float)
        if beams.shortening is not None:
            distances *= beams.shortening[hits]
        tick = message.time_increment
        delays = hits * tick if 0.0 < abs(tick) * count <= MAX_SWEEP_SECONDS else None
        return Scan(stamp, frame, mount.pose, beams.angles[hits], distances, delays, high)

    def _is_copy(self, frame: str, topic: str, *marks: Hashable) -> bool:
        original = self._twins.original(frame, topic, *marks)
        if original is not None:
            self._log.note(
                f'{" and ".join(sorted((original, topic)))} carry the same readings of {frame!r}, so each is '
                'used once, from the topic that has it first. List only one in scan_topics or range_topics'
            )
        return original is not None

    def _has_limits(self, frame: str, low: float, high: float) -> bool:
        if low < high and high > 0.0:
            return True
        self._log.drop(
            'bad range limits',
            f'{frame!r} says that it measures from {low:g} to {high:g} m, so no range of it is valid: set '
            'the limits in its driver',
        )
        return False

    def _mend_cone(self, frame: str, cone: float) -> float:
        if isfinite(cone) and pi < cone <= 180.0:
            self._log.note(f'The field_of_view of {frame!r} is above pi, so it is taken to be in degrees')
            return radians(cone)
        self._log.note(f'The field_of_view of {frame!r} is not an angle, so it is taken to be a thin beam')
        return 0.0
