"""Position and velocity in the plane, with acceleration as the control, from noisy positions."""

import numpy as np

from kalman_localization.examples.trial import Problem, Trial, rms
from kalman_localization.filters import LinearMeasurement, LinearMotion, white_noise_covariance
from kalman_localization.filters.arrays import square_root

STEP = 0.1
MEASUREMENT_SIGMA = 0.3
PROCESS_SIGMA = 0.1


def tracking_problem(
    steps: int, seed: int, measurement_sigma: float = MEASUREMENT_SIGMA, process_sigma: float = PROCESS_SIGMA
) -> Problem:
    """The state (x, y, vx, vy), steered in a figure of eight. `process_sigma` is in m/s after one second."""
    random = np.random.default_rng(seed)
    transition = np.kron([[1, STEP], [0, 1]], np.eye(2))
    control_matrix = np.kron([[STEP**2 / 2], [STEP]], np.eye(2))
    noise = white_noise_covariance(STEP, process_sigma**2, axes=2)
    phases = 2 * np.pi * STEP * np.arange(steps) / 20
    accelerations = -np.column_stack([np.sin(phases), 2 * np.sin(2 * phases)])

    mean, sigmas = np.array([0.0, 0.0, 10 / np.pi, 10 / np.pi]), np.array([1.0, 1.0, 0.2, 0.2])
    states = [mean + sigmas * random.standard_normal(4)]
    for acceleration in accelerations:
        disturbance = square_root(noise) @ random.standard_normal(4)
        states.append(transition @ states[-1] + control_matrix @ acceleration + disturbance)
    truth = np.array(states[1:])
    return Problem(
        mean,
        np.diag(sigmas**2),
        LinearMotion(transition, noise, control_matrix),
        LinearMeasurement(np.eye(2, 4), measurement_sigma**2 * np.eye(2)),
        list(accelerations),
        truth,
        truth[:, :2] + measurement_sigma * random.standard_normal((steps, 2)),
    )


def describe(trial: Trial) -> str:
    problem = trial.problem
    return (
        f'Tracking, over {len(trial.means)} steps\n'
        f'  RMSE of the measured positions   {rms(problem.measured - problem.truth[:, :2]):.3f} m\n'
        f'  RMSE of the estimated positions  {rms(trial.errors[:, :2]):.3f} m\n'
        f'  RMSE of the estimated velocity   {rms(trial.errors[:, 2:]):.3f} m/s\n'
        f'  mean NEES                        {trial.nees.mean():.2f} (4 if consistent)\n'
        f'  mean NIS                         {trial.nis.mean():.2f} (2 if consistent)\n'
        f'  SNIS over its threshold          {trial.breached.mean():.1%} of steps (5% if consistent)'
    )
