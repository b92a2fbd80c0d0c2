"""Draws a wall list as the occupancy grid that a SLAM run would have made of it."""

from math import ceil

import numpy as np
from scipy import ndimage

from kalman_localization.maps.plan import Grid, Walls


def rasterise(
    plan: Walls,
    inside: tuple[float, float],
    resolution: float = 0.05,
    *,
    yaw: float = 0.0,
    thickness: float = 0.0,
) -> Grid:
    """The plan's segments, in the same map frame, on a grid whose rows run at `yaw`.

    What can be reached from the point `inside` is free. Walls grow by `thickness` away from it, so that the
    faces that the robot sees stay where they are. The rest is unknown.
    """
    turn = np.exp(1j * yaw)
    ends = (plan.segments[:, 0::2] + 1j * plan.segments[:, 1::2]) / turn / resolution
    margin = ceil(thickness / resolution) + 2
    # The half puts walls at round coordinates through the centres of cells, not along their edges.
    corner = complex(ends.real.min(), ends.imag.min()) - (margin + 0.5) * (1 + 1j)
    ends = ends - corner

    occupied = np.zeros((ceil(ends.imag.max()) + margin, ceil(ends.real.max()) + margin), bool)
    for start, stop in ends:
        points = np.linspace(start, stop, ceil(4 * abs(stop - start)) + 1)
        occupied[points.imag.astype(int), points.real.astype(int)] = True

    regions, _ = ndimage.label(~occupied)
    seed = complex(*inside) / turn / resolution - corner
    free = regions == regions[int(seed.imag), int(seed.real)]
    occupied |= ~free & (ndimage.distance_transform_edt(~occupied) * resolution <= thickness)
    origin = corner * resolution * turn
    return Grid(occupied, free, resolution, (float(origin.real), float(origin.imag), yaw))
