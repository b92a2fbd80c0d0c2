"""The examples' figures. The only module of the examples that needs matplotlib."""

from collections.abc import Sequence
from math import degrees, sqrt

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from kalman_localization.examples.compare import Comparison
from kalman_localization.examples.trial import SNIS_CONFIDENCE, SNIS_WINDOW, Trial
from kalman_localization.examples.two_walls import ESTIMATED_START, TwoWalls
from kalman_localization.filters import chi_square_threshold, uncertainty_ellipse


def two_walls_figure(trials: dict[TwoWalls, Trial]) -> Figure:
    figure, (path, ellipses, singular, snis) = _four_panels()
    first = next(iter(trials.values()))
    path.plot(*first.problem.truth.T, 'k', linewidth=3, alpha=0.35, label='truth')
    path.plot(*ESTIMATED_START, 'kx', label='first estimate')
    for index, (scenario, trial) in enumerate(trials.items()):
        colour = f'C{index}'
        for x, y in scenario.normals:
            path.axline((0, 0), (-y, x), color=colour, linestyle='--', linewidth=1)
        path.plot(*trial.means.T, '.-', color=colour, markersize=3, label=f'estimate; walls {scenario}')
        shown = _draw_ellipses(ellipses, trial, colour)
        values = np.linalg.svd(trial.covariances, compute_uv=False)
        singular.semilogy(_steps(trial), values[:, 0], colour, label=f'largest; {scenario}')
        singular.semilogy(_steps(trial), values[:, 1], colour, linestyle=':', label='smallest')
    path.set(title='Path, and the walls (dashed)', xlabel='x (m)', ylabel='y (m)')
    ellipses.set(title=f'95% ellipses after steps {shown}', xlabel='x (mm)', ylabel='y (mm)')
    singular.set(title='Singular values of the covariance', xlabel='step', ylabel='m²')
    _draw_snis(snis, {str(scenario): trial for scenario, trial in trials.items()})
    for axes in path, ellipses:
        axes.set_aspect('equal', adjustable='datalim')
    for axes in path, singular:
        axes.legend(fontsize='small')
    return figure


def tracking_figure(trial: Trial) -> Figure:
    figure, (path, velocity, error, snis) = _four_panels()
    truth, steps = trial.problem.truth, _steps(trial)
    path.plot(*trial.problem.measured.T, '.', color='C1', markersize=3, label='measured')
    path.plot(*truth.T[:2], 'k', linewidth=3, alpha=0.35, label='truth')
    path.plot(*trial.means.T[:2], 'C0', label='estimate')
    path.set(title='Path', xlabel='x (m)', ylabel='y (m)')
    path.set_aspect('equal', adjustable='datalim')
    for axis, name in enumerate('xy'):
        velocity.plot(steps, truth[:, 2 + axis], 'k', linewidth=3, alpha=0.35, label='' if axis else 'truth')
        velocity.plot(steps, trial.means[:, 2 + axis], label=f'v{name}')
        error.plot(steps, trial.errors[:, axis], label=name)
    bound = 2 * np.sqrt(trial.covariances[:, 0, 0])
    error.fill_between(steps, -bound, bound, color='k', alpha=0.1, label='2 sigma')
    velocity.set(title='Velocity, which is never measured', xlabel='step', ylabel='m/s')
    error.set(title='Position error', xlabel='step', ylabel='m')
    _draw_snis(snis, {'SNIS': trial})
    for axes in path, velocity, error:
        axes.legend(fontsize='small')
    return figure


def comparison_figure(comparison: Comparison) -> Figure:
    figure = Figure(figsize=(11, 7), constrained_layout=True)
    rows = figure.subplots(len(comparison), 3, squeeze=False)
    for (error, consistency, cost), (title, scores) in zip(rows, comparison.items(), strict=True):
        error.set_ylabel(title.replace('; ', ';\n'))
        for axes, field, heading in (
            (error, 'rmse', 'RMSE'),
            (consistency, 'nees', 'NEES for each state (1 is consistent)'),
            (cost, 'microseconds', 'CPU time a step (µs)'),
        ):
            values = [getattr(score, field) for score in scores.values()]
            bars = axes.bar(list(scores), values, color=[f'C{index}' for index in range(len(scores))])
            axes.bar_label(bars, [f'{value:.3g}' if value < 100 else f'{value:.0f}' for value in values])
            axes.set_title(heading, fontsize='medium')
            axes.margins(y=0.12)
        consistency.axhline(1, color='k', linestyle='--', linewidth=1)
    return figure


def _four_panels() -> tuple[Figure, Sequence[Axes]]:
    figure = Figure(figsize=(11, 8.5), constrained_layout=True)
    return figure, list(figure.subplots(2, 2).flat)


def _steps(trial: Trial) -> np.ndarray:
    return np.arange(1, len(trial.means) + 1)


def _draw_ellipses(axes: Axes, trial: Trial, colour: str) -> str:
    """Draw some of the ellipses about one centre, and say after which steps."""
    steps = np.unique(np.geomspace(1, len(trial.means), 5).round().astype(int))
    scale = 2e3 * sqrt(chi_square_threshold(2, 0.95))
    for step in steps:
        major, minor, direction = uncertainty_ellipse(trial.covariances[step - 1])
        axes.add_patch(
            Ellipse((0, 0), scale * major, scale * minor, angle=degrees(direction), fill=False, color=colour)
        )
    axes.autoscale_view()
    return ', '.join(map(str, steps))


def _draw_snis(axes: Axes, trials: dict[str, Trial]) -> None:
    for label, trial in trials.items():
        axes.semilogy(_steps(trial), trial.snis, label=label)
    axes.plot(_steps(trial), trial.thresholds, 'C3--', label=f'{SNIS_CONFIDENCE:.0%} threshold')
    axes.set(title=f'SNIS, window {SNIS_WINDOW}', xlabel='step')
    axes.legend(fontsize='small')
