"""The map, with the path coloured by health beside odometry alone and the reference."""

from itertools import pairwise
from math import degrees, dist, nan, sqrt
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from kalman_localization.filters import chi_square_threshold, uncertainty_ellipse
from kalman_localization.geometry import between, compose
from kalman_localization.localizer.outputs import Estimate, Level
from kalman_localization.maps.plan import FloorPlan
from kalman_localization.report.map_drawing import draw_plan
from kalman_localization.report.recorder import Recorder, Sample
from kalman_localization.report.style import BLUE, LEVEL_COLOURS, PURPLE, new_figure, png, tidy
from kalman_localization.text_files import atomic_write

ELLIPSES = 30
_MARGIN = 4.0
"""Metres of map to show around the path, at least."""


def save_picture(path: str | Path, recorder: Recorder, plan: FloorPlan) -> None:
    with atomic_write(path) as file:
        file.buffer.write(png(map_figure(recorder, plan)))


def map_figure(recorder: Recorder, plan: FloorPlan) -> Figure:
    figure = new_figure(6.0, 6.2)
    axes = figure.add_axes((0.09, 0.15, 0.9, 0.84))
    draw_plan(axes, plan)
    tidy(axes)
    placed = [(sample, sample.estimate) for sample in recorder.samples.items if sample.estimate]
    if not placed:
        return figure
    width = _frame_the_path(axes, np.array([estimate.pose[:2] for _, estimate in placed]))
    _draw_path(axes, placed)
    _draw_odometry(axes, placed, recorder.first_trusted)
    if recorder.reference.items:
        x, y, _ = np.array(recorder.reference.items).T
        axes.plot(x, y, '.', color='#404854', ms=7, mew=0, zorder=2.5, label='reference')
    if recorder.echoes.items:
        ends = np.concatenate(recorder.echoes.items)
        size = 1.2 if len(ends) > 2000 else 3.0
        axes.plot(ends.real, ends.imag, '.', color='#56b4e9', ms=size, mew=0, zorder=1, label='echoes')
    _draw_ellipses(axes, [estimate for _, estimate in placed], width)
    axes.plot(*placed[0][1].pose[:2], 'o', color='white', mec='black', ms=6, zorder=7, label='start')
    legend = figure.legend(loc='lower center', ncol=5, fontsize=8, frameon=False, columnspacing=1.2)
    for line in legend.get_lines():
        line.set_markersize(6)
    return figure


def _frame_the_path(axes: Axes, positions: np.ndarray) -> float:
    """A square view of the path and the walls near it. Returns its width."""
    low, high = positions.min(axis=0), positions.max(axis=0)
    walls = np.array([axes.get_xlim(), axes.get_ylim()]).T
    margin = max(_MARGIN, 0.25 * np.max(high - low))
    low, high = np.clip(walls[0], low - margin, low), np.clip(walls[1], high, high + margin)
    (x, y), width = (low + high) / 2, max(1.03 * float(np.max(high - low)), 1.0)
    axes.set(xlim=(x - width / 2, x + width / 2), ylim=(y - width / 2, y + width / 2))
    return width


def _draw_path(axes: Axes, placed: list[tuple[Sample, Estimate]]) -> None:
    """The gravest level is on top. Where the estimate jumped, there is no line."""
    steps: list[list[tuple]] = [[], [], []]
    for (_, a), (sample, b) in pairwise(placed):
        driven = dist(a.odometry_pose[:2], b.odometry_pose[:2])
        joined = b.stamp - a.stamp > 0.0 and dist(a.pose[:2], b.pose[:2]) < 1.0 + 2.0 * driven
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
    """Centimetres do not show on a building, so the ellipses are enlarged; the legend says how much."""
    chosen = estimates[:: len(estimates) // ELLIPSES + 1]
    ellipses = [uncertainty_ellipse(estimate.covariance[:2, :2]) for estimate in chosen]
    diameter = 2.0 * sqrt(chi_square_threshold(2, 0.95))
    usual = diameter * np.median([ellipse.major for ellipse in ellipses])
    factor = next((n for n in (1, 2, 5, 10, 20, 50) if n * usual >= 0.015 * view_width), 100)
    for estimate, (major, minor, direction) in zip(chosen, ellipses, strict=True):
        sizes = factor * diameter * major, factor * diameter * minor
        patch = Ellipse(estimate.pose[:2], *sizes, angle=degrees(direction), fill=False, ec=BLUE, lw=0.7)
        patch.set_zorder(6)
        axes.add_artist(patch)
    label = '95% ellipse' + f', enlarged {factor}x' * (factor > 1)
    axes.plot([], [], 'o', mfc='none', mec=BLUE, label=label)
