"""A filter run over a problem whose truth is known, with everything that the examples show of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from time import process_time
from typing import Any

import numpy as np

from kalman_localization.filters import Filter, Measurement, Motion, SnisMonitor
from kalman_localization.filters.arrays import Array, wrap_rows

SNIS_WINDOW = 3
SNIS_CONFIDENCE = 0.95
_LASTING = 4 * SNIS_WINDOW
"""Steps. Chance breaches four separate windows running once in 160,000 times."""


@dataclass(frozen=True)
class Problem:
    """What a filter is told, and the truth. Row k of `truth` and `measured` is after step k + 1."""

    mean: Array
    covariance: Array
    motion: Motion
    measurement: Measurement
    controls: Sequence[Any]
    truth: Array
    measured: Array
    angles: tuple[int, ...] = ()


@dataclass(frozen=True)
class Trial:
    """A row for each step, taken after its correction."""

    problem: Problem
    means: Array
    covariances: Array
    nis: Array
    snis: Array
    thresholds: Array
    seconds_a_step: float

    @property
    def errors(self) -> Array:
        return wrap_rows((self.means - self.problem.truth).T, self.problem.angles).T

    @property
    def nees(self) -> Array:
        """The normalised estimation error squared, e' P^-1 e."""
        errors = self.errors
        return (errors * np.linalg.solve(self.covariances, errors[..., None])[..., 0]).sum(axis=1)

    @property
    def breached(self) -> np.ndarray:
        return self.snis > self.thresholds

    @property
    def lasting_breach(self) -> int | None:
        """The step from which SNIS stays over its threshold to the end, if that is too long to be chance."""
        quiet = np.flatnonzero(~self.breached)
        last_quiet_step = int(quiet[-1]) + 1 if quiet.size else 0
        return last_quiet_step + 1 if len(self.snis) - last_quiet_step >= _LASTING else None


def run_trial(estimator: Filter, problem: Problem) -> Trial:
    monitor = SnisMonitor(SNIS_WINDOW, SNIS_CONFIDENCE)
    rows = []
    seconds = 0.0
    for control, measured in zip(problem.controls, problem.measured, strict=True):
        start = process_time()
        estimator.predict(problem.motion, control)
        correction = estimator.correct(problem.measurement, measured)
        seconds += process_time() - start
        monitor.add(correction.nis, correction.dof)
        rows.append((estimator.mean, estimator.covariance, correction.nis, monitor.snis, monitor.threshold))
    means, covariances, nis, snis, thresholds = map(np.array, zip(*rows, strict=True))
    return Trial(problem, means, covariances, nis, snis, thresholds, seconds / len(rows))


def rms(errors: Array) -> float:
    """The root mean square length of the rows."""
    return float(np.sqrt(np.square(errors).sum() / len(errors)))
