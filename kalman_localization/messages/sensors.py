"""The ranges, scans and clouds of mounted sensors become readings, or are dropped with the reason."""

from collections.abc import Hashable
from math import inf, isfinite, pi, radians, tau

import numpy as np

from kalman_localization.messages import cloud_fields
from kalman_localization.messages.beams import MAX_CLIMB, Fan, fan, fan_at
from kalman_localization.messages.clouds import (
    MAX_SWEEP_SECONDS,
    CloudMount,
    heights_of,
    outline,
    sweep_timing,
)
from kalman_localization.messages.echoes import MAX_DISTANCE, NOTHING, Ranger
from kalman_localization.messages.fields import Message
from kalman_localization.messages.log import MessageLog
from kalman_localization.messages.mounts import Mount
from kalman_localization.messages.sensor_frames import NOT_YET
from kalman_localization.messages.twins import Twins
from kalman_localization.models.readings import Range, Scan
from kalman_localization.parameters import Parameters

MAX_BEAMS = 100_000

_ULTRASOUND, _USUAL_CONE = 0, 0.3
"""A radiation type, and a cone (rad)."""
_NO_BEAMS = np.empty(0)
# Many drivers put a point that had no echo at the sensor's origin. Points this near it are not used (m).
_AT_THE_ORIGIN = 0.02


class SensorReader:
    def __init__(self, parameters: Parameters, log: MessageLog) -> None:
        self.parameters = parameters
        self._log = log
        self._twins = Twins()
        self._rangers: dict[str, Ranger] = {}
        self._band_notes: dict[str, str] = {}
        """For each frame of clouds, a sentence until one of its points has been in the band of heights."""

    @property
    def notes(self) -> list[str]:
        return [note for note in self._band_notes.values() if note]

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

    def read_scan(
        self, message: Message, stamp: float, frame: str, mount: Mount, topic: str, angles: np.ndarray | None
    ) -> Scan | None:
        """If `angles` are given, they take the place of the message's evenly spaced ones."""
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

        beams = self._even_fan(message, frame, mount) if angles is None else self._fan(angles, frame, mount)
        if beams is None:
            return None
        valid = (ranges > min(max(low, nearest), high)) & (ranges < high)
        if beams.reach is not None:
            valid &= ranges < beams.reach
        hits = valid.nonzero()[0]
        if angles is not None and not np.all(np.diff(angles) < 0.0):
            hits = hits[
                np.argsort(angles[hits], kind='stable')
            ]  # Neighbouring beams show a wall's direction.
        distances = ranges[hits].astype(float)
        if beams.shortening is not None:
            distances *= beams.shortening[hits]
        tick = message.time_increment
        delays = hits * tick if 0.0 < abs(tick) * count <= MAX_SWEEP_SECONDS else None
        return Scan(stamp, frame, mount.pose, beams.angles[hits], distances, delays, high)

    def read_cloud(
        self, message: Message, stamp: float, frame: str, mount: CloudMount | None, topic: str
    ) -> Scan | None:
        """Without a `mount`, the reading says only that its sensor is alive."""
        nearest, furthest = self.parameters.lidar_limits(frame)
        high = min(furthest, MAX_DISTANCE)
        bottom, top = self.parameters.cloud_min_height, self.parameters.cloud_max_height
        if bottom >= top:
            self._log.drop(
                'no band of heights',
                f'cloud_min_height is {bottom:g}, but must be below cloud_max_height, {top:g}',
            )
            return None
        if mount is None or not message.width * message.height:
            return Scan(stamp, frame, (mount or NOT_YET).pose, _NO_BEAMS, _NO_BEAMS, None, high)
        try:
            xyz = cloud_fields.coordinates(message)
        except cloud_fields.UnreadableCloudError as error:
            self._log.drop('unreadable cloud', f'A cloud on {topic or repr(frame)} {error}: check its driver')
            return None
        if self._is_copy(frame, topic, stamp):
            return None
        heights = heights_of(xyz, mount)
        in_band = (heights >= bottom) & (heights <= top)
        beams = outline(xyz, in_band.nonzero()[0], mount, max(nearest, _AT_THE_ORIGIN), high)
        delays = None
        if not len(beams.ranges):
            self._note_empty_band(frame, heights)
        else:
            self._band_notes[frame] = ''
            if (times := cloud_fields.times(message)) is not None:
                stamp, delays = sweep_timing(times[beams.points], stamp)
        return Scan(stamp, frame, mount.pose, beams.angles, beams.ranges, delays, high)

    def _note_empty_band(self, frame: str, heights: np.ndarray) -> None:
        if frame not in self._band_notes and len(finite := heights[np.isfinite(heights)]):
            self._band_notes[frame] = (
                f'No point of {frame!r} has been usable yet. Its first cloud lay from {finite.min():.2f} to '
                f'{finite.max():.2f} m above the base: check its mount, cloud_min_height and cloud_max_height'
            )
            self._log.tell('empty band', self._band_notes[frame])

    def _even_fan(self, message: Message, frame: str, mount: Mount) -> Fan | None:
        count = len(message.ranges)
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
        return fan(mount, first, increment, count)

    def _fan(self, angles: np.ndarray, frame: str, mount: Mount) -> Fan | None:
        low, high = angles.min(), angles.max()
        if (
            -2 * tau <= low <= high <= 2 * tau
            and (low < high or len(angles) == 1)
            and len(angles) <= MAX_BEAMS
        ):
            return fan_at(mount, angles)
        self._log.drop(
            'bad scan angles',
            f'A scan from {frame!r} has {len(angles)} beams from {low:g} to {high:g}: give angles in radians',
        )
        return None

    def _is_copy(self, frame: str, topic: str, *marks: Hashable) -> bool:
        original = self._twins.original(frame, topic, *marks)
        if original is not None:
            self._log.note(
                f'{" and ".join(sorted((original, topic)))} carry the same readings of {frame!r}, so each is '
                'used once, from the topic that has it first. List only one of the two'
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
