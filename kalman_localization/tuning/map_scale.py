"""A map of the wrong size: every range, and the odometry too, then needs the same scale."""

import numpy as np

from kalman_localization.tuning.fit import Value
from kalman_localization.tuning.selection import PLAIN

_NEGLIGIBLE = 0.008
"""Maps and lidars are both good to about half a per cent."""
_ROUGH = 0.01
"""A scale with a larger standard error has no say."""


def remark_on_map(values: dict[str, Value]) -> str:
    """From the fitted values by name, a sentence if the map seems too large or too small; or else none."""
    scales = [v for name, v in values.items() if name.endswith('.scale') and v.error < _ROUGH]
    if not scales:
        return ''
    estimates, errors, _ = np.array(scales).T
    common, error = np.average(estimates, weights=errors**-2), np.sum(errors**-2) ** -0.5
    is_plain = abs(common - 1) > max(PLAIN * error, _NEGLIGIBLE)
    if not is_plain or (np.abs(estimates - common) > PLAIN * errors + _NEGLIGIBLE / 2).any():
        return ''
    size = f'{abs(common - 1):.1%} too {"large" if common > 1 else "small"}'
    mend = f'multiply its resolution and origin, or its coordinates, by {1 / common:.3f}, and tune again.'
    wheels = values['odometry.distance_scale'].value
    if len(scales) > 1:
        return f'The map is {size}, by {len(scales)} sensors that agree: {mend}'
    if abs(wheels - common) < abs(wheels - 1):
        return f'The map is {size}, by both the ranges and the odometry: {mend}'
    return (
        f'Either the map is {size}, or the sensor reads {"short" if common > 1 else "long"}; the odometry '
        f'does not settle which. Measure a long wall. If it is the map, {mend}'
    )
