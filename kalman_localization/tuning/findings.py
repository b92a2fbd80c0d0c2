"""Which of the fitted values the bag really determines, and why not the others."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from kalman_localization.errors import InputError
from kalman_localization.settings import schema
from kalman_localization.tuning.fit import MOUNT, Fit, Value
from kalman_localization.tuning.selection import PLAIN

NOISES = ('distance_noise', 'turn_noise', 'sigma')
GEOMETRY = ('scale', *MOUNT)
LEAST_ON_WALL = 0.45
"""A lost filter takes about a third of the readings for walls."""

_MORE_WALLS = 'drive for longer with walls in its view'
_NEEDS = {
    'distance_noise': (0.15, 'drive further, with walls ahead or behind'),
    'turn_noise': (0.15, 'drive and turn more'),
    'distance_scale': (0.01, 'drive further, with walls ahead or behind'),
    'turn_scale': (0.02, 'turn more, both ways'),
    'veer': (0.015, 'drive more straight stretches'),
    'sigma': (0.15, _MORE_WALLS),
    'bias': (0.01, f'{_MORE_WALLS}, facing opposite ways'),
    'scale': (0.01, f'{_MORE_WALLS}, near and far'),
    'mount[x]': (0.02, 'turn more, near walls'),
    'mount[y]': (0.02, 'turn more, near walls'),
    'mount[yaw]': (0.02, 'drive more straight stretches, along walls'),
    'time_offset': (0.03, 'start, stop and turn more, with odometry at 10 Hz or faster'),
}
"""The largest standard error that is of use (for a noise, as a share of it), and what would lessen it."""
_UNSEEN_TRAVEL = 0.05
"""With the scale this uncertain, as in a bare corridor, the distance noise rests on sideways slip alone."""
_LEAST_NOISE = 4e-4
"""A smaller estimate has only run into the fit's lower limit."""
_UNEVEN = 1.03
"""A `sigma` is left to be learnt if its `unevenness` is above this: by more than a trifle, that is."""
_WORTH_SHOWING = 5.0
"""An estimate that is not written is still shown, if its error is under this many times the limit."""


class Finding(NamedTuple):
    name: str
    estimate: Value | None
    objection: str = ''
    """Why the value is left out of the file; empty if it is written."""
    in_use: float | None = None

    @property
    def kind(self) -> str:
        return self.name.rpartition('.')[2]

    @property
    def is_written(self) -> bool:
        return self.estimate is not None and not self.objection

    @property
    def after(self) -> float | None:
        """The value with the tuned file."""
        value = self.estimate.value if self.estimate and self.is_written else self.in_use
        return None if value is None else round(float(value), 5) + 0.0


def names(frames: Iterable[str]) -> list[str]:
    """Every parameter that is tuned."""
    ours = (d.name for d in schema.declarations(frames) if d.name.startswith(('odometry.', 'sensors.')))
    parts = (part for name in ours for part in _parts(name))
    return [name for name in parts if name.rpartition('.')[2] in _NEEDS]


def parameter_of(name: str) -> str:
    """The parameter that a finding is about: its own name, unless it is a part of a mount."""
    return name.rpartition('[')[0] if name.endswith(MOUNT) else name


def _parts(name: str) -> list[str]:
    return [name.removesuffix('mount') + part for part in MOUNT] if name.endswith('.mount') else [name]


def judge(name: str, fit: Fit, in_use: Mapping[str, Any]) -> Finding:
    """`in_use` holds the parameters by name."""
    finding, frame = Finding(name, None), schema.sensor_frame(name)
    if finding.kind not in MOUNT:
        value = in_use[name]
    else:
        value = fit.mounts[frame][MOUNT.index(finding.kind)] if frame in fit.mounts else None
    return _judged(name, fit, value)._replace(in_use=value)


def _judged(name: str, fit: Fit, in_use: float | None) -> Finding:
    estimate, kind, frame = fit.values.get(name), name.rpartition('.')[2], schema.sensor_frame(name)
    if frame and frame not in fit.on_wall:
        return Finding(name, None, 'not determined: the sensor saw no wall while the robot was localized')
    if frame and fit.on_wall[frame] < LEAST_ON_WALL:
        reason = f'only {fit.on_wall[frame]:.0%} of its readings fit the map; check its mount'
        return Finding(name, None, f'not determined: {reason}')
    if kind in MOUNT and frame in fit.cancelled:
        return Finding(name, None, "not determined: this bag cannot tell it from the sensor's other values")
    if estimate is None:
        reason = 'along its axis, that is its bias' if kind in MOUNT else 'the readings have no scatter'
        return Finding(name, None, f'not determined: {reason}')
    limit, advice = _NEEDS[kind]
    if kind in NOISES and estimate.value < _LEAST_NOISE:
        return Finding(name, None, 'not determined: it is too small for this bag to show')
    if kind == 'distance_noise' and fit.values['odometry.distance_scale'].error > _UNSEEN_TRAVEL:
        return Finding(name, None, f'not determined: {advice}')
    # A value that is plainly not the one in use is worth having, however rough.
    plain = kind not in NOISES and abs(estimate.value - (in_use or 0.0)) > PLAIN * estimate.error
    needed = name not in fit.held and (plain or (kind in ('bias', *GEOMETRY) and _is_refitted(frame, fit)))
    if not needed and estimate.error > limit * (estimate.value if kind in NOISES else 1.0):
        shown = estimate if estimate.error < _WORTH_SHOWING * limit else None
        return Finding(name, shown, f'not determined: {advice}')
    if name in fit.held:
        return Finding(name, estimate, 'left out: the value in use is as good')
    return Finding(name, estimate, _objection(name, estimate))


def _is_refitted(frame: str | None, fit: Fit) -> bool:
    """Whether the sensor's mount or scale was found wrong. They and its bias then hold only together."""
    return any(f'sensors.{frame}.{kind}' in fit.values.keys() - fit.held for kind in GEOMETRY)


def _objection(name: str, estimate: Value) -> str:
    """To a value that is well determined."""
    try:
        if not name.endswith(MOUNT):
            schema.check(name, estimate.value)
    except InputError:
        return "not determined: the estimate is outside the parameter's range"
    if name.endswith('.sigma') and estimate.unevenness > _UNEVEN:
        return 'left out: it varies from place to place, so is better learnt'
    return ''


def written(findings: Iterable[Finding]) -> dict[str, Any]:
    """The parameters that go into the file. Of a mount, the parts that were not found stay as they are."""
    by_name = {finding.name: finding for finding in findings}
    values = {}
    for parameter in (parameter_of(name) for name, finding in by_name.items() if finding.is_written):
        parts = tuple(by_name[part].after for part in _parts(parameter))
        values[parameter] = parts if len(parts) > 1 else parts[0]
    return values
