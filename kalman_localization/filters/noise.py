"""Internal. Process covariances for a step of `dt`, from noise that is continuous in time."""

from math import factorial, inf

import numpy as np

from kalman_localization.errors import InputError
from kalman_localization.filters.arrays import Array


def white_noise_covariance(dt: float, density: float, axes: int = 1) -> Array:
    """Q for (positions, velocities) when the acceleration is white noise of spectral `density` (m^2/s^3).

    For one axis, density [[dt^3/3, dt^2/2], [dt^2/2, dt]]. For two, the state is (x, y, vx, vy).
    """
    return _integrated_noise(2, dt, density, axes)


def wiener_covariance(dt: float, density: float, axes: int = 1) -> Array:
    """Q for (positions, velocities, accelerations) when the acceleration is a Wiener process.

    Its derivative is white noise of spectral `density` (m^2/s^5). For one axis,
    density [[dt^5/20, dt^4/8, dt^3/6], [dt^4/8, dt^3/3, dt^2/2], [dt^3/6, dt^2/2, dt]].
    """
    return _integrated_noise(3, dt, density, axes)


def _integrated_noise(order: int, dt: float, density: float, axes: int) -> Array:
    for name, value in (('dt', dt), ('density', density)):
        if not 0 <= value < inf:
            raise InputError(f'{name} must be finite and not negative, not {value}')
    if not isinstance(axes, int | np.integer) or axes < 1:
        raise InputError(f'axes must be a whole number, 1 or more, not {axes!r}')
    depths = range(order - 1, -1, -1)
    one_axis = [
        [dt ** (i + j + 1) / ((i + j + 1) * factorial(i) * factorial(j)) for j in depths] for i in depths
    ]
    return np.asarray(density * np.kron(one_axis, np.eye(axes)), dtype=float)
