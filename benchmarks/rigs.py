"""A few short range sensors, made from the real beams of a lidar."""

from collections.abc import Iterator
from math import inf, radians
from typing import NamedTuple

import numpy as np

from kalman_localization.geometry import wrap
from kalman_localization.models.readings import Range, Reading, Scan

_NEAREST, _THIN = 0.05, 0.01
"""Every sensor's `min_range` (m), and an optical sensor's cone (rad)."""


class Rig(NamedTuple):
    """Each sensor points along the lidar's nearest beam, and reads the shortest beam in its cone."""

    directions: tuple[float, ...]
    cone: float = 0.0
    """Both in degrees."""
    reach: float = 4.0

    def in_place_of_lidar(self, readings: list[Reading]) -> list[Reading]:
        # A scan lists only the beams that hit, so it takes many to show them all.
        beams = np.unique(np.concatenate([r.angles for r in readings if isinstance(r, Scan)]))
        step = float(np.median(np.diff(beams)))
        axes = [float(beams[abs(beams - radians(each)).argmin()]) for each in self.directions]
        half_width = (int(radians(self.cone / 2) / step) + 0.5) * step
        return [
            each
            for reading in readings
            for each in (self._read(reading, axes, half_width) if isinstance(reading, Scan) else [reading])
        ]

    def _read(self, scan: Scan, axes: list[float], half_width: float) -> Iterator[Range]:
        x, y, yaw = scan.mount
        for number, axis in enumerate(axes):
            shortest = float(scan.ranges[abs(scan.angles - axis) < half_width].min(initial=inf))
            yield Range(
                scan.stamp,
                f'r{number}',
                (x, y, wrap(yaw + axis)),
                shortest if shortest < self.reach else inf,
                radians(self.cone) or _THIN,
                self.reach,
                min_range=_NEAREST,
            )


RIGS = {
    'tof3': Rig((-88, 0, 88)),
    'tof4': Rig((-88, -30, 30, 88)),
    'sonar5': Rig((-78, -40, 0, 40, 78), cone=24),
}
