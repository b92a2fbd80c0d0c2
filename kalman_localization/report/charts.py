"""SNIS, the true error, health, uncertainty, calibration and residuals against time."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, MaxNLocator, NullLocator

from kalman_localization.evaluation.history import History
from kalman_localization.evaluation.scoring import LOST
from kalman_localization.localizer.outputs import Level
from kalman_localization.report.recorder import Recorder, Sample, SensorRecord
from kalman_localization.report.style import BLUE, GREY, LEVEL_COLOURS, PURPLE, new_figure, tidy

# Room above each chart for its caption (inches).
_CAPTION = 0.28
# Room under the last chart (inches).
_TIME_LABELS = 0.38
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


def alarm_figure(recorder: Recorder) -> Figure:
    """SNIS against its threshold, the true error if there is a reference, and the health."""
    samples, errors = recorder.samples.items, recorder.errors.items
    figure, panels = _panels(recorder.history, [1.2, *[1.2] * bool(errors), 0.14])
    _snis(panels[0], samples)
    if errors:
        _true_error(panels[1], errors)
    for axes in panels[:-1]:
        _shade(axes, samples, (Level.WARN, Level.ERROR), alpha=0.15, lw=0.0, zorder=0)
    # The edge makes even an alarm of one row visible.
    _shade(panels[-1], samples, Level, lw=0.5)
    panels[-1].set_yticks([])
    panels[-1].spines['left'].set_visible(False)
    _caption(panels[-1], 'Health')
    return figure


def filter_figure(recorder: Recorder) -> Figure:
    """The size of the ellipse, and what has been learnt about the odometry."""
    figure, panels = _panels(recorder.history, [1.0] * (1 + bool(recorder.calibrations.items)))
    _uncertainty(panels[0], recorder.samples.items)
    if recorder.calibrations.items:
        _calibration(panels[1], recorder)
    return figure


def _panels(history: History, heights: list[float]) -> tuple[Figure, list[Axes]]:
    """Charts of these heights in inches, one under another on the same time axis."""
    total = sum(heights) + _CAPTION * len(heights) + _TIME_LABELS
    figure = new_figure(6.0, total)
    layout = {
        'left': 0.075,
        'right': 0.985,
        'top': 1.0 - _CAPTION / total,
        'bottom': _TIME_LABELS / total,
        'hspace': _CAPTION / np.mean(heights),
        'height_ratios': heights,
    }
    panels = list(figure.subplots(len(heights), sharex=True, squeeze=False, gridspec_kw=layout)[:, 0])
    panels[-1].set(xlabel='time (s)', xlim=_time_span(history))
    for axes in panels:
        tidy(axes)
    return figure, panels


def _time_span(history: History) -> tuple[float, float]:
    return history.start, history.start + max(history.duration, 1e-3)


def residual_figure(record: SensorRecord, history: History) -> Figure:
    figure = new_figure(3.9, 0.8)
    axes = figure.add_axes((0.12, 0.24, 0.86, 0.7))
    time, metres, accepted = np.array(record.residuals.items, dtype=float).reshape(-1, 3).T
    good = accepted > 0
    limit = max(1.5 * np.percentile(np.abs(metres), 80), 4.0 * record.spread, 0.01) if len(time) else 1.0
    shown = np.clip(metres, -limit, limit)
    axes.axhline(0.0, color=GREY, linewidth=0.5)
    axes.plot(time[good], shown[good], '.', color=BLUE, ms=2.5, mew=0)
    axes.plot(time[~good], shown[~good], '.', color=LEVEL_COLOURS[Level.ERROR], ms=2.5, mew=0)
    axes.set(xlim=_time_span(history), ylim=(-1.1 * limit, 1.1 * limit))
    axes.yaxis.set_major_locator(MaxNLocator(3, symmetric=True))
    tidy(axes)
    return figure


def _shade(axes: Axes, samples: list[Sample], shown: Iterable[Level], **style: Any) -> None:
    """Colour the chart's whole height while the health is at one of these levels."""
    time = [axes.get_xlim()[0]] + [sample.time for sample in samples]
    levels = np.array([sample.level for sample in samples])
    changes = [0, *(np.flatnonzero(np.diff(levels)) + 1), len(levels)] if samples else []
    limits = axes.get_ylim()
    for level in shown:
        spans = [(time[a], time[b] - time[a]) for a, b in pairwise(changes) if levels[a] == level]
        axes.broken_barh(spans, (limits[0], limits[1] - limits[0]), color=LEVEL_COLOURS[level], **style)
    axes.set_ylim(limits)


def _snis(axes: Axes, samples: list[Sample]) -> None:
    time, snis, threshold = np.array([(s.time, s.snis, s.threshold) for s in samples]).reshape(-1, 3).T
    axes.plot(time, snis, color=BLUE, linewidth=0.6, label='SNIS')
    axes.plot(time, threshold, color=LEVEL_COLOURS[Level.ERROR], linewidth=0.9, label='threshold')
    axes.set_ylim(bottom=0.0)
    _caption(axes, 'SNIS: the ranges against the map')


def _true_error(axes: Axes, errors: list[tuple[float, float]]) -> None:
    time, metres = np.array(errors).T
    size = 2.5 if len(errors) > 100 else 6.0
    axes.plot(time, np.maximum(metres, 1e-3), '.', color='black', ms=size, mew=0)
    axes.axhline(LOST, color=LEVEL_COLOURS[Level.ERROR], linewidth=0.9, label=f'wrong beyond {LOST} m')
    _logarithmic(axes, max(metres.max(), 2 * LOST))
    _caption(axes, 'True error (m)')


def _uncertainty(axes: Axes, samples: list[Sample]) -> None:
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
    _logarithmic(axes, np.nanmax([0.1, *semi_axes[:, 0]]))
    _caption(axes, 'Ellipse, 1 sigma (m)')


def _logarithmic(axes: Axes, highest: float) -> None:
    """A scale of metres, from a millimetre up."""
    axes.set_ylim(1e-3, 1.5 * highest)
    axes.set_yscale('log')
    axes.yaxis.set_major_formatter(FormatStrFormatter('%g'))
    axes.yaxis.set_minor_locator(NullLocator())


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
