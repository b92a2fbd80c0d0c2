"""A floor plan on Matplotlib axes."""

from typing import Any

import numpy as np

from kalman_localization.maps.outline import halved, outline
from kalman_localization.maps.plan import FloorPlan, Grid

_WALL, _FREE, _UNKNOWN = (40, 40, 40), (255, 255, 255), (222, 225, 229)


def draw_plan(axes: Any, plan: FloorPlan, most_pixels: int = 1600) -> None:
    """Draw a plan in the map's frame, under whatever else is drawn, and fit the view to its walls.

    A grid is thinned to `most_pixels` along its longer side.
    """
    if isinstance(plan, Grid):
        _draw_grid(axes, plan, most_pixels)
    else:
        segments = outline(plan)
        breaks = np.full((len(segments), 2), np.nan)
        x, y = np.c_[segments, breaks].reshape(-1, 2).T
        axes.plot(x, y, color=np.divide(_WALL, 255), linewidth=1.0, zorder=0)
    axes.set(aspect='equal', xlabel='x (m)', ylabel='y (m)')


def _draw_grid(axes: Any, grid: Grid, most_pixels: int) -> None:
    from matplotlib.transforms import Affine2D

    rows, columns = (np.flatnonzero(grid.occupied.any(axis=axis)) for axis in (1, 0))
    walled = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    occupied, free, step = grid.occupied[walled], grid.free[walled], 1
    while max(occupied.shape) > most_pixels:
        occupied, free, step = halved(occupied), halved(free), 2 * step
    colours = np.array([_UNKNOWN, _FREE, _WALL], np.uint8)[np.where(occupied, 2, free)]

    to_map = Affine2D().scale(step).translate(columns[0], rows[0]).scale(grid.resolution)
    to_map.rotate(grid.origin[2]).translate(*grid.origin[:2])
    height, width = occupied.shape
    limits = axes.dataLim.frozen()
    image = axes.imshow(
        colours, origin='lower', extent=(0, width, 0, height), transform=to_map + axes.transData, zorder=0
    )
    # Matplotlib fits the view to the image as it was before its transform.
    image.sticky_edges.x.clear()
    image.sticky_edges.y.clear()
    axes.dataLim.set(limits)
    axes.update_datalim(to_map.transform([(0, 0), (width, 0), (0, height), (width, height)]))
    axes.autoscale_view()
