"""Where a lidar could have had an echo, and had none."""

from math import tau

import numpy as np
from scipy.ndimage import minimum_filter1d

_SECTORS, _BEAMS_IN_SECTOR = 120, 3
"""A sector is wide enough to hold a beam of any lidar. A silent one is swept degree by degree."""
_AGREEING = 3
"""Neighbouring sectors that must all be silent, since single beams drop out at any time."""
_BLUR = 4
"""In a turn, the edge of the field of view may seem this many sectors further round than it is."""
_SURE_SHARE = 0.7
"""Up to this share of its longest echo, a lidar can be relied on to hear what is there."""


class Silence:
    """Learns one lidar's reach, and the directions in which it is not blind."""

    def __init__(self) -> None:
        self._reach = 0.0
        self._has_heard = np.zeros(_SECTORS, bool)

    def beams(self, echoes: np.ndarray, heading: float) -> np.ndarray:
        """Given one scan's echoes, beams across the silent sectors. All are x + iy from the sensor."""
        sectors = np.floor((np.angle(echoes) - heading) * (_SECTORS / tau)).astype(int) % _SECTORS
        self._reach = np.abs(echoes).max(initial=self._reach)
        self._has_heard[sectors] = True
        lengths = _SURE_SHARE * self._reach * minimum_filter1d(self._has_heard, 2 * _BLUR + 1, mode='wrap')
        lengths[sectors] = 0.0
        lengths = minimum_filter1d(lengths, _AGREEING, mode='wrap').repeat(_BEAMS_IN_SECTOR)
        (silent,) = np.nonzero(lengths)
        return lengths[silent] * np.exp(1j * (heading + (silent + 0.5) * (tau / len(lengths))))
