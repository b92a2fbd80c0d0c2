"""The map, with the path coloured by health beside odometry alone and the reference, and what has changed."""

from itertools import pairwise
from math import degrees, nan, sqrt
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from kalman_localization.evaluation.jumps import has_jumped
from kalman_localization.filters import chi_square_threshold, uncertainty_ellipse
from kalman_localization.geometry import between, compose
from kalman_localization.localizer.outputs import Estimate, Level
from kalman_localization.map_update.changes import MapChanges
from kalman_localization.maps.plan import FloorPlan
from kalman_localization.report.map_drawing import draw_cells, draw_plan
from kalman_localization.report.recorder import Recorder, Sample
from kalman_localization.report.style import (
    BLUE,
    CHANGE_COLOURS,
    LEVEL_COLOURS,
    PURPLE,
    new_figure,
    png,
    tidy,
)
from kalman_localization.text_files import atomic_write

_MOST_ELLIPSES = 30
_MARGIN = 4.0
"""Metres of map to show around the path, at least."""
LISTED_CHANGES = 10
"""So many are numbered on the map, and listed beside it."""
_WIDTH, _FLATTEST, _TALLEST = 8.0, 0.35, 0.75
"""Of the view, in inches; and the bounds on its height as a share of that."""
_LEFT, _BELOW, _EDGE = 0.55, 0.9, 0.08
"""Room for the labels and the legend, and on the other sides (inches)."""
_VISIBLE, _OBTRUSIVE = 0.012, 0.15
"""The least and the greatest length of an ellipse, as shares of the view's width."""


def save_picture(path: str | Path, recorder: Recorder, plan: FloorPlan) -> None:
    with atomic_write(path) as file:
        file.buffer.write(png(map_figure(recorder, plan)))


def map_figure(recorder: Recorder, plan: FloorPlan) -> Figure:
    figure = new_figure(_WIDTH, _WIDTH)
    axes = figure.add_subplot()
    axes.margins(0.0)
    draw_plan(axes, plan)
    tidy(axes)
    placed = [(sample, sample.estimate) for sample in recorder.samples.items if sample.estimate]
    usable = [estimate for sample, estimate in placed if sample.level != Level.ERROR]
    centre, width, height = _view(axes, [estimate for _, estimate in placed], usable)
    if placed:
        _draw_path(axes, placed)
        _draw_odometry(axes, placed, recorder.odometry_starts)
        _draw_points(axes, recorder)
        _draw_ellipses(axes, usable, width)
        axes.plot(*placed[0][1].pose[:2], 'o', color='white', mec='black', ms=6, zorder=7, label='start')
        if recorder.map_changes:
            _draw_changes(axes, recorder.map_changes)
        legend = figure.legend(loc='lower center', ncol=5, fontsize=8, frameon=False, columnspacing=1.2)
        for line in legend.get_lines():
            line.set_markersize(6)
    _lay_out(figure, axes, centre, width, height)
    return figure


def _view(axes: Axes, estimates: list[Estimate], usable: list[Estimate]) -> tuple[np.ndarray, float, float]:
    """The centre, width and height that show the path and the walls near it, but no guess off the map."""
    walls = np.array([axes.get_xlim(), axes.get_ylim()]).T
    on_map = np.clip([estimate.pose[:2] for estimate in estimates] or walls, *walls)
    positions = np.vstack([on_map, *(estimate.pose[:2] for estimate in usable)])
    low, high = positions.min(axis=0), positions.max(axis=0)
    margin = max(_MARGIN, 0.25 * np.max(high - low))
    low, high = np.clip(walls[0], low - margin, low), np.clip(walls[1], high, high + margin)
    width, height = np.maximum(1.03 * (high - low), 1.0).tolist()
    return (low + high) / 2, max(width, height / _TALLEST), max(height, width * _FLATTEST)


def _lay_out(figure: Figure, axes: Axes, centre: np.ndarray, width: float, height: float) -> None:
    """The figure takes the shape of the view, so that the map fills it."""
    (x, y), inches = centre, _WIDTH * height / width
    axes.set(xlim=(x - width / 2, x + width / 2), ylim=(y - height / 2, y + height / 2))
    across, up = _LEFT + _WIDTH + _EDGE, _BELOW + inches + _EDGE
    figure.set_size_inches(across, up)
    axes.set_position((_LEFT / across, _BELOW / up, _WIDTH / across, inches / up))


def _draw_points(axes: Axes, recorder: Recorder) -> None:
    if recorder.reference.items:
        x, y, _ = np.array(recorder.reference.items).T
        axes.plot(x, y, '.', color='#404854', ms=5, mew=0, zorder=2.5, label='reference')
    if recorder.echoes.items:
        ends = np.concatenate(recorder.echoes.items)
        size = 1.2 if len(ends) > 2000 else 3.0
        axes.plot(ends.real, ends.imag, '.', color='#56b4e9', ms=size, mew=0, zorder=1, label='echoes')


def _draw_changes(axes: Axes, found: MapChanges) -> None:
    for kind, cells in (('gone', found.gone), ('new', found.new)):
        if cells.any():
            draw_cells(axes, found.before, cells, CHANGE_COLOURS[kind], zorder=1.5)
            axes.plot([], [], 's', color=CHANGE_COLOURS[kind], label=kind)
    for number, change in enumerate(found.changes[:LISTED_CHANGES], 1):
        corner = change.centre + complex(*change.size) / 2
        tag = {'boxstyle': 'round,pad=0.2', 'fc': 'white', 'ec': CHANGE_COLOURS[change.kind], 'lw': 0.8}
        axes.text(
            corner.real, corner.imag, str(number), size=7, va='bottom', bbox=tag, zorder=8, clip_on=True
        )


def _draw_path(axes: Axes, placed: list[tuple[Sample, Estimate]]) -> None:
    """The gravest level is on top. Where the estimate jumped, there is no line."""
    steps: list[list[tuple]] = [[], [], []]
    for (_, a), (sample, b) in pairwise(placed):
        joined = b.stamp - a.stamp > 0.0 and not has_jumped(a, b)
        steps[sample.level].append(((a if joined else b).pose[:2], b.pose[:2]))
    for level, colour in zip(Level, LEVEL_COLOURS, strict=True):
        lines = LineCollection(
            steps[level], colors=colour, linewidths=1.8, zorder=3 + level, label=level.name
        )
        lines.set_capstyle('round')
        axes.add_collection(lines, autolim=False)


def _draw_odometry(axes: Axes, placed: list[tuple[Sample, Estimate]], starts: dict[int, Estimate]) -> None:
    points = []
    for sample, estimate in placed:
        start = starts.get(sample.restarts, placed[0][1])
        alone = compose(start.pose, between(start.odometry_pose, estimate.odometry_pose))
        points.append(alone[:2] if estimate.stamp >= start.stamp else (nan, nan))
    x, y = np.array(points).T
    axes.plot(x, y, '--', color=PURPLE, linewidth=0.7, alpha=0.7, zorder=2, label='odometry alone')


def _draw_ellipses(axes: Axes, estimates: list[Estimate], view_width: float) -> None:
    """Centimetres do not show on a building, so the ellipses are enlarged; the legend says how much.

    One that would cover the map is left out: the chart beside it has its size.
    """
    chosen = estimates[:: len(estimates) // _MOST_ELLIPSES + 1]
    if not chosen:
        return
    ellipses = [uncertainty_ellipse(estimate.covariance[:2, :2]) for estimate in chosen]
    diameter = 2.0 * sqrt(chi_square_threshold(2, 0.95))
    usual = diameter * np.median([ellipse.major for ellipse in ellipses])
    factor = next((n for n in (1, 2, 5, 10, 20, 50) if n * usual >= _VISIBLE * view_width), 100)
    for estimate, (major, minor, direction) in zip(chosen, ellipses, strict=True):
        sizes = factor * diameter * major, factor * diameter * minor
        if sizes[0] <= _OBTRUSIVE * view_width:
            patch = Ellipse(estimate.pose[:2], *sizes, angle=degrees(direction), fill=False, ec=BLUE, lw=0.7)
            patch.set_zorder(6)
            axes.add_artist(patch)
    label = '95% ellipse' + f', enlarged {factor}x' * (factor > 1)
    axes.plot([], [], 'o', mfc='none', mec=BLUE, label=label)
