"""Internal. Whether a filter's innovations are as small as it says they should be."""

from collections import deque
from functools import lru_cache
from math import erfc, exp, fsum, inf, lgamma, log, sqrt

import numpy as np

from kalman_localization.errors import InputError

_MOST_SUMMED = 100_000
"""Degrees of freedom. Beyond them, the sum for the tail grows long and loses digits."""


@lru_cache(maxsize=4096)
def chi_square_threshold(dof: float, confidence: float) -> float:
    """The value that a chi-square variable stays under with probability `confidence`."""
    if not 0 < confidence < 1:
        raise InputError(f'confidence must lie between 0 and 1, such as 0.95, not {confidence}')
    if not 0 <= dof < inf:
        raise InputError(f'dof must be zero or more, not {dof}')
    if not dof:
        return 0.0
    if dof % 1 == 0 and dof <= _MOST_SUMMED and confidence >= 0.5:
        return 2 * _gamma_quantile(float(dof) / 2, 1 - float(confidence))
    from scipy.special import chdtri  # Here, as it takes 0.3 s to load and the usual cases do without.

    return float(chdtri(dof, 1 - confidence))


def _gamma_quantile(shape: float, tail: float) -> float:
    """The x that a gamma variable exceeds with probability `tail`, up to a half. Twice `shape` is whole.

    With a = `shape`, the tail is the sum of x^k e^-x / k! for k = a - 1, a - 2, ... down to 0; or down to
    1/2, plus erfc(sqrt(x)). Its logarithm is concave in log x, so Newton's steps fall steadily from the
    upper bound at which they begin.
    """
    x = shape + sqrt(-2 * shape * log(tail)) - log(tail)
    while True:
        term = density = exp((shape - 1) * log(x) - x - lgamma(shape))
        beyond, k = erfc(sqrt(x)) if shape % 1 else 0.0, shape - 1
        while k >= 0 and term > 1e-17 * beyond:
            beyond += term
            term *= k / x
            k -= 1
        step = log(beyond / tail) * beyond / (x * density)
        x *= exp(step)
        if step > -1e-9:
            return x


class SnisMonitor:
    """The sum of the last `window` NIS values, against the chi-square quantile at `confidence`.

    The degrees of freedom are those really in the window, so measurements may differ in size and the test
    holds from the first one. A perfect filter breaches it a share 1 - `confidence` of the time.
    """

    def __init__(self, window: int, confidence: float = 0.95) -> None:
        if not isinstance(window, int | np.integer) or window < 1:
            raise InputError(f'window must be a whole number of measurements, 1 or more, not {window!r}')
        chi_square_threshold(1, confidence)
        self._window = window
        self._confidence = confidence
        self._values: deque[float] = deque()
        self._dofs: deque[float] = deque()
        self._snis = self._passed = 0.0
        self._dof: float = 0

    def add(self, nis: float, dof: float) -> None:
        """Take in one measurement's NIS, and its size."""
        if not (0 <= nis < inf and 0 < dof < inf):
            raise InputError(f'nis must be finite and not negative, and dof positive, not {nis} and {dof}')
        self._values.append(nis)
        self._dofs.append(dof)
        self._snis += nis
        self._dof += dof
        if len(self._values) > self._window:
            oldest = self._values.popleft()
            self._snis -= oldest
            self._dof -= self._dofs.popleft()
            # A running sum keeps the rounding error of everything that has passed through it. Start afresh
            # once that is much more than it now holds: after a huge value, and every so often.
            self._passed += oldest
            if self._passed > 100 * self._snis:
                self._snis, self._dof, self._passed = fsum(self._values), sum(self._dofs), 0.0

    def clear(self) -> None:
        """Empty the window."""
        self._values.clear()
        self._dofs.clear()
        self._snis = self._passed = 0.0
        self._dof = 0

    @property
    def snis(self) -> float:
        """The sum of the NIS values in the window."""
        return self._snis

    @property
    def dof(self) -> float:
        """The degrees of freedom in the window."""
        return self._dof

    @property
    def threshold(self) -> float:
        """The chi-square quantile for `dof`; zero while the window is empty."""
        return chi_square_threshold(self._dof, self._confidence)

    @property
    def breached(self) -> bool:
        """Whether `snis` is over `threshold`."""
        return self._snis > self.threshold
