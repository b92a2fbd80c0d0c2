"""The simple changes that fix a sensor which is set up wrongly, and how to tell the user of one."""

from cmath import rect
from collections.abc import Iterator, Sequence
from math import degrees, log, pi, radians
from typing import NamedTuple

import numpy as np

from kalman_localization.geometry import Pose, wrap
from kalman_localization.models.readings import Range, Scan
from kalman_localization.models.scan_match import Beams
from kalman_localization.parameters import Sensor

_UNITS = {0.001: 'millimetres', 0.01: 'centimetres', 0.0254: 'inches'}
# Turns are first tried at this interval (rad), which is as wide as registration can pull a pose in.
_TURN_STEP = radians(15)
# Scales are first tried at this ratio...
_SCALE_STEP = 2**0.25
# ...from a half to double, as when the time of flight is or is not halved.
_SCALE_STEPS = 4
# Delays are first tried at this interval (s).
_DELAY_STEP = 0.1
# Tracking may take up to this many steps of turn or delay for poor odometry.
_SLIGHT_STEPS = 3.5
# Indoors, a sensor's median range lies between these (m).
_USUAL_RANGES = (0.3, 15.0)


class Change(NamedTuple):
    """A calibration hypothesis. Only one of its fields differs from the default."""

    turn: float = 0.0
    mirror: bool = False
    scale: float = 1.0
    delay: float = 0.0
    """By how much the stamps are late (s)."""

    @property
    def reshapes(self) -> bool:
        """Whether a single scan then looks different, so that it may be of another place."""
        return self.mirror or self.scale != 1.0

    @property
    def is_plain(self) -> bool:
        """A mirror or a unit: exact, and so worth a search of its own."""
        return self.mirror or self.scale in _UNITS

    @property
    def is_slight(self) -> bool:
        """Whether a robot could be tracked in spite of it."""
        return (
            not self.reshapes and abs(self.turn) / _TURN_STEP + abs(self.delay) / _DELAY_STEP < _SLIGHT_STEPS
        )

    def resembles(self, other: 'Change') -> bool:
        """Whether the two are of one kind, and less than a step apart."""
        turn, delay = wrap(self.turn - other.turn), self.delay - other.delay
        steps = (
            abs(turn) / _TURN_STEP
            + abs(delay) / _DELAY_STEP
            + abs(log(self.scale / other.scale, _SCALE_STEP))
        )
        return other != Change() and self.mirror == other.mirror and steps < 1

    def range(self, reading: Range) -> Range:
        """Mirrored, the left sensor is the right one."""
        (x, y, yaw), side = reading.mount, -1 if self.mirror else 1
        return reading._replace(
            mount=(x, side * y, side * yaw + self.turn), distance=reading.distance * self.scale
        )

    def beams(self, scan: Scan, beams: Beams) -> Beams:
        rays = beams.ends - beams.origin
        if self.mirror:
            rays = rays.conj() * rect(1, 2 * scan.mount[2])
        return Beams(beams.origin, beams.origin + rays * rect(self.scale, self.turn))

    def neighbours(self, share: float) -> Iterator['Change']:
        """The changes of the same kind, that share of a step to either side."""
        for steps in (share, -share):
            if self.turn:
                yield Change(turn=wrap(self.turn + steps * _TURN_STEP))
            elif self.delay:
                yield Change(delay=self.delay + steps * _DELAY_STEP)
            elif self.scale not in (1.0, *_UNITS):
                yield Change(scale=self.scale * _SCALE_STEP**steps)

    def advice(self, frames: Sequence[str], mount: Pose, settings: Sensor) -> str:
        """What was found, and the parameter that fixes it. `mount` and `settings` are the first frame's."""
        who = frames[0] + (f', like {", ".join(frames[1:])},' if len(frames) > 1 else '')
        parameter = f'set sensors.{frames[0]}.'
        if self.mirror:
            return (
                f'{who} fits if it is mirrored, left for right: check whether it is upside down in its '
                'transform, and which way its driver counts.'
            )
        if self.turn:
            # Which way round half a turn goes makes no difference.
            angle = degrees(abs(self.turn) if abs(self.turn) > pi - _TURN_STEP else self.turn)
            return (
                f'{who} fits if it is turned by {angle:.0f} degrees: check its transform, or '
                f'{parameter}mount to [{mount[0]:.3f}, {mount[1]:.3f}, {wrap(mount[2] + self.turn):.3f}].'
            )
        if self.delay:
            offset, way = settings.time_offset - self.delay, 'late' if self.delay > 0 else 'early'
            return (
                f'{who} fits if it is taken to be stamped {abs(self.delay):.2f} s {way}: check its driver '
                f'and the clocks, or {parameter}time_offset to {offset:.2f}.'
            )
        how = f'in {_UNITS[self.scale]}' if self.scale in _UNITS else f'multiplied by {self.scale:.2f}'
        return (
            f'{who} fits if its ranges are {how}: check its driver, or '
            f'{parameter}scale to {settings.scale * self.scale:.3g}.'
        )


def candidates(median_range: float, longest_delay: float) -> list[Change]:
    """Every kind of change at coarse intervals, but for scales that give no sensible range."""
    turns = np.arange(_TURN_STEP, 2 * pi - _TURN_STEP / 2, _TURN_STEP).tolist()
    delays = np.arange(_DELAY_STEP, longest_delay, _DELAY_STEP).tolist()
    scales = [*_UNITS, *(_SCALE_STEP**steps for steps in range(-_SCALE_STEPS, _SCALE_STEPS + 1) if steps)]
    return [
        Change(mirror=True),
        *(
            Change(scale=scale)
            for scale in scales
            if _USUAL_RANGES[0] < scale * median_range < _USUAL_RANGES[1]
        ),
        *(Change(turn=wrap(turn)) for turn in turns),
        *(Change(delay=side * delay) for delay in delays for side in (1, -1)),
    ]
