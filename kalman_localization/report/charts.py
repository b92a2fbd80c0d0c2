"""Health, SNIS, uncertainty, calibration and residuals against time."""

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, MaxNLocator, NullLocator

from kalman_localization.localizer.outputs import Level
from kalman_localization.report.recorder import Recorder, Sample, SensorRecord
from kalman_localization.report.style import BLUE, GREY, LEVEL_COLOURS, PURPLE, new_figure, tidy

_TIGHT_LEGEND: dict[str, Any] = {
    'fontsize': 8,
    'frameon': False,
    'markerscale': 3,
    'handlelength': 1.0,
    'handletextpad': 0.3,
    'borderpad': 0.0,
    'borderaxespad': 0.3,
    'columnspacing': 0.8,
}


def timeline_figure(recorder: Recorder) -> Figure:
    figure = new_figure(5.0, 6.2)
    heights = [0.16, 1, 1] + [1] * bool(recorder.calibrations.items)
    layout = {
        'left': 0.1,
        'right': 0.98,
        'top': 0.96,
        'bottom': 0.07,
        'hspace': 0.36,
        'height_ratios': heights,
    }
    panels = list(figure.subplots(len(heights), sharex=True, gridspec_kw=layout))
    samples = recorder.samples.items
    _health(panels[0], samples)
    _snis(panels[1], samples)
    _uncertainty(panels[2], samples, recorder.errors.items)
    if recorder.calibrations.items:
        _calibration(panels[3], recorder)
    panels[-1].set(xlabel='time since the start (s)', xlim=(0.0, max(recorder.history.time, 1e-3)))
    for axes in panels:
        tidy(axes)
    panels[0].spines['left'].set_visible(False)
    return figure


def residual_figure(record: SensorRecord, duration: float) -> Figure:
    figure = new_figure(3.9, 0.8)
    axes = figure.add_axes((0.12, 0.24, 0.86, 0.7))
    time, metres, accepted = np.array(record.residuals.items, dtype=float).reshape(-1, 3).T
    good = accepted > 0
    limit = max(1.5 * np.percentile(np.abs(metres), 80), 4.0 * record.spread, 0.01) if len(time) else 1.0
    shown = np.clip(metres, -limit, limit)
    axes.axhline(0.0, color=GREY, linewidth=0.5)
    axes.plot(time[good], shown[good], '.', color=BLUE, ms=2.5, mew=0)
    axes.plot(time[~good], shown[~good], '.', color=LEVEL_COLOURS[Level.ERROR], ms=2.5, mew=0)
    axes.set(xlim=(0.0, max(duration, 1e-3)), ylim=(-1.1 * limit, 1.1 * limit))
    axes.yaxis.set_major_locator(MaxNLocator(3, symmetric=True))
    tidy(axes)
    return figure


def _health(axes: Axes, samples: list[Sample]) -> None:
    """The edge makes even an alarm of one row visible."""
    time = [0.0] + [sample.time for sample in samples]
    levels = np.array([sample.level for sample in samples])
    changes = [0, *(np.flatnonzero(np.diff(levels)) + 1), len(levels)] if samples else []
    for level, colour in enumerate(LEVEL_COLOURS):
        runs = [(a, b) for a, b in pairwise(changes) if levels[a] == level]
        axes.broken_barh([(time[a], time[b] - time[a]) for a, b in runs], (0, 1), color=colour, lw=0.5)
    axes.set(ylim=(0, 1), yticks=[])
    _caption(axes, 'Health')


def _snis(axes: Axes, samples: list[Sample]) -> None:
    time, snis, threshold = np.array([(s.time, s.snis, s.threshold) for s in samples]).reshape(-1, 3).T
    axes.plot(time, snis, color=BLUE, linewidth=0.6, label='SNIS')
    axes.plot(time, threshold, color=LEVEL_COLOURS[Level.ERROR], linewidth=0.9, label='threshold')
    axes.set_ylim(bottom=0.0)
    _caption(axes, 'Ranges against the map')


def _uncertainty(axes: Axes, samples: list[Sample], errors: list[tuple[float, float]]) -> None:
    unknown = np.full((2, 2), np.nan)
    blocks = np.array([s.estimate.covariance[:2, :2] if s.estimate else unknown for s in samples]).reshape(
        -1, 2, 2
    )
    known = np.isfinite(blocks).all(axis=(1, 2))
    semi_axes = np.full((len(samples), 2), np.nan)
    semi_axes[known] = np.sqrt(np.linalg.svd(blocks[known], compute_uv=False))
    time = [sample.time for sample in samples]
    axes.plot(time, semi_axes[:, 0], color=BLUE, linewidth=0.8, label='major')
    axes.plot(time, semi_axes[:, 1], color=PURPLE, linewidth=0.8, label='minor')
    if errors:
        when, error = np.array(errors).T
        axes.plot(when, np.maximum(error, 1e-3), '.', color=GREY, ms=2, mew=0, zorder=1, label='true error')
    top = np.nanmax([0.1, *semi_axes[:, 0], *(error for _, error in errors)])
    axes.set_ylim(1e-3, 1.5 * top)
    axes.set_yscale('log')
    axes.yaxis.set_major_formatter(FormatStrFormatter('%g'))
    axes.yaxis.set_minor_locator(NullLocator())
    _caption(axes, 'Ellipse, 1 sigma (m)')


def _calibration(axes: Axes, recorder: Recorder) -> None:
    time, learnt = zip(*recorder.calibrations.items, strict=True)
    axes.axhline(0.0, color=GREY, linewidth=0.5)
    axes.plot(time, [100 * (c.distance_scale - 1) for c in learnt], color=BLUE, lw=0.9, label='distance (%)')
    axes.plot(time, [100 * (c.turn_scale - 1) for c in learnt], color=PURPLE, lw=0.9, label='turn (%)')
    axes.plot(time, np.degrees([c.veer for c in learnt]), color='black', lw=0.9, label='veer (deg/m)')
    _caption(axes, 'Odometry error')


def _caption(axes: Axes, title: str) -> None:
    axes.set_title(title, loc='left', fontsize=9, fontweight='bold', pad=4)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc='lower right', bbox_to_anchor=(1.0, 1.0), ncol=3, **_TIGHT_LEGEND)
