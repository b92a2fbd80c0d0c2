"""Which of the fitted values the bag really determines, and why not the others."""

from collections.abc import Iterable
from typing import NamedTuple

from kalman_localization.errors import InputError
from kalman_localization.settings import schema
from kalman_localization.tuning.fit import Fit, Value

NOISES = ('distance_noise', 'turn_noise', 'sigma')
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
    'time_offset': (0.03, 'start, stop and turn more, with odometry at 10 Hz or faster'),
}
"""The largest standard error that is of use (for a noise, as a share of it), and what would lessen it."""
_PLAIN = 4.0
"""A value that is this many standard errors from the one in use is worth having, however rough."""
_UNSEEN_TRAVEL = 0.05
"""With the scale this uncertain, as in a bare corridor, the distance noise rests on sideways slip alone."""
_LEAST_NOISE = 4e-4
_UNEVEN = 1.03


class Finding(NamedTuple):
    name: str
    estimate: Value | None
    objection: str = ''
    """Why the value is left out of the file; empty if it is written."""

    @property
    def kind(self) -> str:
        return self.name.rpartition('.')[2]


def names(frames: Iterable[str]) -> list[str]:
    """Every parameter that is tuned."""
    ours = (d.name for d in schema.declarations(frames) if d.name.startswith(('odometry.', 'sensors.')))
    return [name for name in ours if name.rpartition('.')[2] in _NEEDS]


def judge(name: str, fit: Fit, in_use: float | None) -> Finding:
    estimate, kind, frame = fit.values.get(name), name.rpartition('.')[2], schema.sensor_frame(name)
    if estimate is None:
        return Finding(name, None, 'not determined: the sensor saw no wall while the robot was localized')
    if frame and fit.on_wall[frame] < LEAST_ON_WALL:
        reason = f'only {fit.on_wall[frame]:.0%} of its readings fit the map; check its mount'
        return Finding(name, None, f'not determined: {reason}')
    limit, advice = _NEEDS[kind]
    if kind in NOISES and estimate.value < _LEAST_NOISE:
        return Finding(name, None, 'not determined: it is too small for this bag to show')
    if kind == 'distance_noise' and fit.values['odometry.distance_scale'].error > _UNSEEN_TRAVEL:
        return Finding(name, None, f'not determined: {advice}')
    plain = kind not in NOISES and abs(estimate.value - (in_use or 0.0)) > _PLAIN * estimate.error
    if not plain and estimate.error > limit * (estimate.value if kind in NOISES else 1.0):
        return Finding(name, estimate if estimate.error < 5 * limit else None, f'not determined: {advice}')
    try:
        schema.check(name, estimate.value)
    except InputError:
        return Finding(name, estimate, "not determined: the estimate is outside the parameter's range")
    if kind == 'sigma' and estimate.unevenness > _UNEVEN:
        return Finding(name, estimate, 'left out: it varies from place to place, so is better learnt')
    return Finding(name, estimate)


def written(findings: Iterable[Finding]) -> dict[str, float]:
    """The values that go into the file."""
    return {
        name: round(float(estimate.value), 5) + 0.0
        for name, estimate, objection in findings
        if estimate and not objection
    }
