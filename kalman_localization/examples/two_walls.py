"""A robot drives straight and measures its signed distances to two walls through the origin."""

from dataclasses import dataclass
from math import cos, pi, sin

import numpy as np

from kalman_localization.examples.trial import SNIS_CONFIDENCE, SNIS_WINDOW, Problem, Trial, run_trial
from kalman_localization.filters import (
    KalmanFilter,
    LinearMeasurement,
    LinearMotion,
    is_converging,
    uncertainty_ellipse,
)
from kalman_localization.filters.arrays import Array

Wall = tuple[float, float]
"""(a, b) of the line a x + b y = 0."""

SQUARE_WALLS: tuple[Wall, Wall] = ((1.0, 0.0), (0.0, 1.0))
SLANTED_WALLS: tuple[Wall, Wall] = ((1.0, -6.0), (1.0, 2.0))
SPEED = 0.5
HEADING = -0.6
STEP = 0.04
TRUE_START = (-0.8, -1.0)
ESTIMATED_START = (1.0, -3.0)
START_VARIANCE = 0.09


@dataclass(frozen=True)
class TwoWalls:
    """The scenario. With `wrong_model`, the true x advances as if the heading were pi/3 less."""

    walls: tuple[Wall, Wall] = SQUARE_WALLS
    wrong_model: bool = False
    measurement_sigma: float = 0.03
    process_sigma: float = 0.001
    steps: int = 100
    seed: int = 1

    @property
    def normals(self) -> Array:
        return np.array(self.walls) / np.hypot(*np.transpose(self.walls))[:, None]

    def simulate(self) -> tuple[Array, Array]:
        """The true positions and the measured distances. Row k is at time (k + 1) `STEP`."""
        noise = np.random.default_rng(self.seed).standard_normal((self.steps, 4))
        direction = np.array([cos(HEADING - pi / 3 if self.wrong_model else HEADING), sin(HEADING)])
        moves = SPEED * STEP * direction + self.process_sigma * noise[:, :2]
        truth = np.array(TRUE_START) + moves.cumsum(axis=0)
        return truth, truth @ self.normals.T + self.measurement_sigma * noise[:, 2:]

    def solve(self) -> Trial:
        """Run the Kalman filter, with the velocity that the robot reports as its control."""
        eye = np.eye(2)
        problem = Problem(
            np.array(ESTIMATED_START),
            START_VARIANCE * eye,
            LinearMotion(eye, self.process_sigma**2 * eye, STEP * eye),
            LinearMeasurement(self.normals, self.measurement_sigma**2 * eye),
            [(SPEED * cos(HEADING), SPEED * sin(HEADING))] * self.steps,
            *self.simulate(),
        )
        return run_trial(KalmanFilter(problem.mean, problem.covariance), problem)

    def __str__(self) -> str:
        return ' and '.join(_equation(*wall) for wall in self.walls)


def describe(scenario: TwoWalls, trial: Trial) -> str:
    covariance = trial.covariances[-1]
    # Adding zero turns -0.0 into 0.0.
    rows = ', '.join(f'[{a:.3f}, {b:.3f}]' for a, b in np.round(1e5 * covariance, 3) + 0.0)
    ellipse = uncertainty_ellipse(covariance)
    converges = all(map(is_converging, trial.covariances[:-1], trial.covariances[1:]))
    verdict = (
        'no lasting breach'
        if trial.lasting_breach is None
        else f'it stays over from step {trial.lasting_breach}: the model is wrong'
    )
    return (
        f'Walls {scenario}, after {scenario.steps} steps\n'
        f'  covariance (1e-5 m^2)  [{rows}]\n'
        f'  1-sigma ellipse        {1e3 * ellipse.major:.2f} by {1e3 * ellipse.minor:.2f} mm\n'
        f'  singular values        {"shrink or hold at every step" if converges else "do not all shrink"}\n'
        f'  true error             {1e3 * np.hypot(*trial.errors[-1]):.1f} mm\n'
        f'  SNIS (window {SNIS_WINDOW})        over its {SNIS_CONFIDENCE:.0%} threshold of '
        f'{trial.thresholds[-1]:.2f} in {trial.breached.sum()} steps; {verdict}'
    )


def _equation(a: float, b: float) -> str:
    terms = [f'{factor:g}{name}' if factor != 1 else name for factor, name in ((a, 'x'), (b, 'y')) if factor]
    return ' + '.join(terms).replace('+ -', '- ') + ' = 0'
