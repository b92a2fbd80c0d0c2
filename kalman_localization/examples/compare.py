"""Every filter on the same runs of a linear and of a strongly non-linear problem."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kalman_localization import filters
from kalman_localization.examples.tracking import tracking_problem
from kalman_localization.examples.trial import Problem, rms, run_trial
from kalman_localization.filters.arrays import Array, square_root

FILTERS: dict[str, Callable[..., filters.Filter]] = {
    'KF': filters.KalmanFilter,
    'EKF': filters.ExtendedKalmanFilter,
    'UKF': filters.UnscentedKalmanFilter,
    'particle': filters.ParticleFilter,
}

_STEP = 0.1
_PULL = 9.81 * _STEP
"""The angular velocity that a level pendulum of one metre gains in a step."""
_MOTION_NOISE = filters.white_noise_covariance(_STEP, 0.3)
_MEASUREMENT_SIGMA = 0.3


class Score(NamedTuple):
    """NEES and NIS are means for each degree of freedom: 1 for a consistent filter."""

    rmse: float
    nees: float
    nis: float
    breached: float
    microseconds: float


Comparison = dict[str, dict[str, Score]]
"""By problem, then by filter."""


def compare(steps: int, seed: int, runs: int) -> Comparison:
    seeds = range(seed * runs, (seed + 1) * runs)
    tracks = [tracking_problem(steps, each) for each in seeds]
    swings = [_pendulum(steps, each) for each in seeds]
    return {
        'Linear: tracking in the plane; position error in m': {
            name: _score(name, tracks, slice(2)) for name in FILTERS
        },
        'Non-linear: a pendulum in wide swings; angle error in rad': {
            name: _score(name, [*map(_small_angles, swings)] if name == 'KF' else swings, slice(1))
            for name in FILTERS
        },
    }


def describe(comparison: Comparison) -> str:
    lines = []
    for title, scores in comparison.items():
        lines += [title, '  filter       RMSE   NEES/dof   NIS/dof   SNIS breached   us/step']
        for name, (rmse, nees, nis, breached, cost) in scores.items():
            lines.append(f'  {name:9}{rmse:8.3f}{nees:11.2f}{nis:10.2f}{breached:16.1%}{cost:10.0f}')
        lines.append('')
    lines.append('A consistent filter has NEES/dof and NIS/dof near 1, and breaches 5% of the time.')
    lines.append('For the pendulum, the KF has the small-angle model.')
    return '\n'.join(lines)


def _score(name: str, problems: list[Problem], scored: slice) -> Score:
    trials = [
        run_trial(FILTERS[name](problem.mean, problem.covariance, angles=problem.angles), problem)
        for problem in problems
    ]
    return Score(
        rms(np.concatenate([trial.errors[:, scored] for trial in trials])),
        float(np.mean([trial.nees for trial in trials])) / problems[0].truth.shape[1],
        float(np.mean([trial.nis for trial in trials])) / problems[0].measured.shape[1],
        float(np.mean([trial.breached for trial in trials])),
        1e6 * float(np.median([trial.seconds_a_step for trial in trials])),
    )


def _pendulum(steps: int, seed: int) -> Problem:
    """The state (angle, rate), let go from about level. Only the bob's sideways position is measured."""
    random = np.random.default_rng(seed)
    mean, sigmas = np.array([1.5, 0.0]), np.array([0.8, 1.0])
    states = [mean + sigmas * random.standard_normal(2)]
    for _ in range(steps):
        states.append(_swing(states[-1], None) + square_root(_MOTION_NOISE) @ random.standard_normal(2))
    truth = np.array(states[1:])
    return Problem(
        mean,
        np.diag(sigmas**2),
        filters.Motion(_swing, _MOTION_NOISE, _swing_jacobian),
        filters.Measurement(
            lambda state: np.sin(state[0]), _MEASUREMENT_SIGMA**2, lambda state: [np.cos(state[0]), 0.0]
        ),
        [None] * steps,
        truth,
        np.sin(truth[:, :1]) + _MEASUREMENT_SIGMA * random.standard_normal((steps, 1)),
        angles=(0,),
    )


def _small_angles(pendulum: Problem) -> Problem:
    return replace(
        pendulum,
        motion=filters.LinearMotion(_swing_jacobian(np.zeros(2), None), _MOTION_NOISE),
        measurement=filters.LinearMeasurement([1.0, 0.0], _MEASUREMENT_SIGMA**2),
    )


def _swing(state: Array, _: None) -> Array:
    angle, rate = state
    rate = rate - _PULL * np.sin(angle)
    return np.array([angle + _STEP * rate, rate])


def _swing_jacobian(state: Array, _: None) -> Array:
    slope = -_PULL * np.cos(state[0])
    return np.array([[1 + _STEP * slope, _STEP], [slope, 1.0]])
