"""A floor plan on Matplotlib axes."""

from cmath import rect
from math import sqrt
from typing import Any

import numpy as np
from scipy.ndimage import binary_dilation

from kalman_localization.map_update.raster import bounds
from kalman_localization.maps.outline import coarsened, outline
from kalman_localization.maps.plan import FloorPlan, Grid

_WALL, _FREE, _UNKNOWN = (40, 40, 40), (255, 255, 255), (222, 225, 229)
_MOST_PIXELS = 1600


def draw_plan(axes: Any, plan: FloorPlan, most_pixels: int = _MOST_PIXELS) -> None:
    """Draw a plan in the map's frame, under whatever else is drawn, and fit the view to its walls.

    A grid is thinned to `most_pixels` along its longer side.
    """
    if isinstance(plan, Grid):
        _draw_grid(axes, plan, bounds(plan.occupied), most_pixels)
    else:
        segments = outline(plan)
        breaks = np.full((len(segments), 2), np.nan)
        x, y = np.c_[segments, breaks].reshape(-1, 2).T
        axes.plot(x, y, color=np.divide(_WALL, 255), linewidth=1.0, zorder=0)
    axes.set(aspect='equal', xlabel='x (m)', ylabel='y (m)')


def draw_square(axes: Any, plan: FloorPlan, centre: complex, reach: float) -> None:
    """Draw the part of a plan within `reach` metres of the centre along x and y, and view only that."""
    if isinstance(plan, Grid):
        middle = (centre - complex(*plan.origin[:2])) / rect(plan.resolution, plan.origin[2])
        cells = sqrt(2.0) * reach / plan.resolution + 1  # The grid may be turned.
        rows, columns = (
            slice(max(int(at - cells), 0), max(int(at + cells), 0)) for at in (middle.imag, middle.real)
        )
        axes.set_facecolor(np.divide(_UNKNOWN, 255))
        if plan.occupied[rows, columns].size:
            _draw_grid(axes, plan, (rows, columns), _MOST_PIXELS // 2)
    else:
        draw_plan(axes, plan)
    x, y = centre.real, centre.imag
    axes.set(aspect='equal', xlim=(x - reach, x + reach), ylim=(y - reach, y + reach))


def draw_cells(axes: Any, grid: Grid, cells: np.ndarray, colour: str, zorder: float) -> None:
    """Colour some of a grid's cells, of which there must be one. They grow by a pixel, to stand out."""
    from matplotlib.colors import to_rgba

    window = bounds(cells, margin=1)
    (cells,), step = _thinned([cells[window]], _MOST_PIXELS // 2)
    colours = np.rint(255 * np.array([to_rgba(colour, 0.0), to_rgba(colour)])).astype(np.uint8)
    pixels = colours[binary_dilation(cells).astype(int)]
    _show(axes, grid, window, step, pixels, zorder=zorder, interpolation='nearest')


def _draw_grid(axes: Any, grid: Grid, window: tuple[slice, slice], most_pixels: int) -> None:
    (occupied, free), step = _thinned([grid.occupied[window], grid.free[window]], most_pixels)
    colours = np.array([_UNKNOWN, _FREE, _WALL], np.uint8)[np.where(occupied, 2, free)]
    _show(axes, grid, window, step, colours, zorder=0)


def _thinned(layers: list[np.ndarray], most_pixels: int) -> tuple[list[np.ndarray], int]:
    """The layers, and how many cells wide each of their pixels now is."""
    step = 1
    while max(layers[0].shape) > most_pixels:
        layers, step = [coarsened(layer, 2) for layer in layers], 2 * step
    return layers, step


def _show(
    axes: Any, grid: Grid, window: tuple[slice, slice], step: int, colours: np.ndarray, **style: Any
) -> None:
    from matplotlib.transforms import Affine2D

    to_map = Affine2D().scale(step).translate(window[1].start, window[0].start).scale(grid.resolution)
    to_map.rotate(grid.origin[2]).translate(*grid.origin[:2])
    height, width, _ = colours.shape
    limits = axes.dataLim.frozen()
    image = axes.imshow(
        colours, origin='lower', extent=(0, width, 0, height), transform=to_map + axes.transData, **style
    )
    # Matplotlib fits the view to the image as it was before its transform.
    image.sticky_edges.x.clear()
    image.sticky_edges.y.clear()
    axes.dataLim.set(limits)
    axes.update_datalim(to_map.transform([(0, 0), (width, 0), (0, height), (width, height)]))
    axes.autoscale_view()
