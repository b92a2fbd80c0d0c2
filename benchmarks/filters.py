"""One predict and one correct, against FilterPy's on the same problem in the same run.

    python -m benchmarks.filters

Both sides get the same model functions. FilterPy calls them for each sigma point, and this library once for
all. Times are CPU time. Times and ratios are medians over short, alternating rounds, so that a busy machine
slows both sides alike.
"""

from collections.abc import Callable
from time import process_time
from typing import Any

import numpy as np
from filterpy import kalman as filterpy

from kalman_localization import filters
from kalman_localization.filters.arrays import Array

REQUIRED = {'KF': 1.5, 'EKF': 1.5, 'UKF': 3.0}
SIZES = ((3, 1), (3, 2), (6, 1), (6, 3))
"""States and measurements."""
STEPS, ROUNDS = 40, 60

Step = Callable[[Array], None]


class Problem:
    """A slowly mixing state, seen through a matrix, or for EKF and UKF through the sine of that."""

    def __init__(self, states: int, measurements: int) -> None:
        random = np.random.default_rng(0)
        self.sizes = states, measurements
        self.transition = 0.95 * np.eye(states) + 0.01 * random.standard_normal((states, states))
        self.matrix = 0.5 * random.standard_normal((measurements, states))
        self.motion_noise = 1e-3 * np.eye(states)
        self.noise = 1e-2 * np.eye(measurements)
        self.measured = 0.1 * random.standard_normal((STEPS, measurements))

    def move(self, state: Array, _: object) -> Array:
        return self.transition.dot(state)

    def expect(self, state: Array) -> Array:
        return np.sin(self.matrix.dot(state))

    def jacobian(self, state: Array) -> Array:
        return np.cos(self.matrix.dot(state))[:, None] * self.matrix


def ours(kind: str, problem: Problem) -> tuple[filters.Filter, Step]:
    start = np.zeros(problem.sizes[0]), np.eye(problem.sizes[0])
    # FilterPy's EKF has only linear motion.
    motion: filters.Motion = filters.LinearMotion(problem.transition, problem.motion_noise)
    measurement = filters.Measurement(problem.expect, problem.noise, problem.jacobian)
    estimator: filters.Filter = filters.ExtendedKalmanFilter(*start)
    if kind == 'KF':
        estimator = filters.KalmanFilter(*start)
        measurement = filters.LinearMeasurement(problem.matrix, problem.noise)
    elif kind == 'UKF':
        estimator = filters.UnscentedKalmanFilter(*start)
        motion = filters.Motion(problem.move, problem.motion_noise)

    def step(measured: Array) -> None:
        estimator.predict(motion)
        estimator.correct(measurement, measured)

    return estimator, step


def theirs(kind: str, problem: Problem) -> tuple[Any, Step]:
    states = problem.sizes[0]
    if kind == 'UKF':
        points = filterpy.MerweScaledSigmaPoints(states, alpha=1.0, beta=2.0, kappa=0.0)
        estimator = filterpy.UnscentedKalmanFilter(*problem.sizes, 1.0, problem.expect, problem.move, points)
    else:
        estimator = (filterpy.KalmanFilter if kind == 'KF' else filterpy.ExtendedKalmanFilter)(*problem.sizes)
        estimator.F, estimator.H = problem.transition, problem.matrix
    estimator.x, estimator.Q, estimator.R = np.zeros(states), problem.motion_noise, problem.noise
    model = (problem.jacobian, problem.expect) if kind == 'EKF' else ()

    def step(measured: Array) -> None:
        estimator.predict()
        estimator.update(measured, *model)

    return estimator, step


def seconds_a_step(step: Step, problem: Problem) -> float:
    start = process_time()
    for measured in problem.measured:
        step(measured)
    return (process_time() - start) / STEPS


def main() -> int:
    """Print the table. Returns 1 if a ratio is short of what is required."""
    print('| Filter | States | Measurements | Ours (us) | FilterPy (us) | Times as fast | Required |')
    print('|---|---|---|---|---|---|---|')
    short = False
    for kind, required in REQUIRED.items():
        for states, measurements in SIZES:
            problem = Problem(states, measurements)
            (estimator, step), (reference, reference_step) = ours(kind, problem), theirs(kind, problem)
            rounds = [
                [seconds_a_step(each, problem) for each in (step, reference_step)] for _ in range(ROUNDS)
            ]
            np.testing.assert_allclose(estimator.mean, reference.x, rtol=0, atol=1e-9)
            our_time, their_time = 1e6 * np.median(rounds, axis=0)
            ratio = float(np.median([their_round / our_round for our_round, their_round in rounds]))
            short |= ratio < required
            print(
                f'| {kind} | {states} | {measurements} | {our_time:.1f} | {their_time:.1f} | {ratio:.2f} '
                f'| {required}{" (short)" if ratio < required else ""} |'
            )
    return int(short)


if __name__ == '__main__':
    raise SystemExit(main())
