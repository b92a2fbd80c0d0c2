"""A cloud of particles beside the Kalman filter, for a robot that has only a few ranges.

Along a corridor, where a doorway may be this one or the next and the wheels may have slipped, the pose is not
Gaussian. The cloud keeps such possibilities until the ranges decide.

Only the pose is drawn. Given a particle's path, the odometry's calibration is Gaussian, so each particle
carries its mean, and all share its covariance: the filter is Rao-Blackwellised.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kalman_localization.filters.equations import predict_covariance
from kalman_localization.localizer.ordering.odometry_track import Sample
from kalman_localization.localizer.tracking.estimators import Estimator
from kalman_localization.localizer.tracking.wheels import Wheels
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.beam_model import Outliers, explain, sight
from kalman_localization.models.motion import (
    CALIBRATION,
    STATES,
    Step,
    move,
    move_and_jacobian,
    process_noise,
)
from kalman_localization.models.range_fit import NEVER, RangeNoise
from kalman_localization.models.readings import Range

_PARTICLES = 1000
_STRIDE = 0.1
"""The cloud moves on after this path (m + rad)."""
_POWER = 2 / 3
"""Readings share the map's flaws, so each counts this much."""
_EVENNESS, _UNEVEN = 0.6, 1.2
"""Particles are drawn by this power of their weights, so that unlikely places keep a few; and only once there
are this many for each effective one, since every draw loses some."""
_BUMPS, _BUMP_NOISE = 0.03, 3.5
"""The chance that the robot hits a bump in a stride, and the factor on the odometry's noise then."""
_NOMINAL = np.array([0.0, 0.0, 0.0, 1.0, 1.0, 0.0, 0.0])
"""The state at which a stride is linearised, so that its errors are in the robot's own frame."""
_WEIGHTLESS = np.finfo(float).tiny


class Heard(NamedTuple):
    sample: Sample
    reading: Range
    noise: RangeNoise


class Cloud(NamedTuple):
    """It never changes, and its random numbers depend on its age alone, so history can be redone."""

    sample: Sample
    states: np.ndarray
    """A column for each particle."""
    covariance: np.ndarray
    """Of the state about each particle. It is zero but for the calibration."""
    weights: np.ndarray
    wheels: Wheels
    outliers: dict[str, Outliers]
    heard: dict[str, Heard]
    """Each sensor's latest reading since `sample`."""
    age: int = 0

    @classmethod
    def around(cls, state: Estimator, sample: Sample) -> Cloud:
        errors, covariance = _drawn(state.covariance, np.random.default_rng(0))
        states, weights = state.mean[:, None] + errors, np.ones(_PARTICLES) / _PARTICLES
        return cls(sample, states, covariance, weights, Wheels.sound(_PARTICLES), {}, {})

    def hearing(self, heard: Heard) -> Cloud:
        return self._replace(heard={**self.heard, heard.reading.frame: heard})

    def is_due(self, sample: Sample) -> bool:
        return sample.path >= self.sample.path + _STRIDE

    def advanced(
        self, sample: Sample, walls: WallIndex, noises: tuple[float, float], calibrate: bool
    ) -> Cloud:
        """Resample, propagate to `sample`, and reweight by what has been heard."""
        random = np.random.default_rng(self.age + 1)
        cloud = self._resampled(random)._propagated(sample, noises, calibrate, random)
        return cloud._reweighted(walls, sample.path - self.sample.path)

    def _resampled(self, random: np.random.Generator) -> Cloud:
        chances = self.weights**_EVENNESS
        chances /= chances.sum()
        if chances.dot(chances) * _PARTICLES < _UNEVEN:
            return self
        pointers = (random.random() + np.arange(_PARTICLES)) / _PARTICLES
        chosen = chances.cumsum()[:-1].searchsorted(pointers)
        return self._replace(
            states=self.states.take(chosen, axis=1),
            weights=(self.weights / chances).take(chosen),
            wheels=self.wheels.take(chosen),
            outliers={frame: each.take(chosen) for frame, each in self.outliers.items()},
        )

    def _propagated(
        self, sample: Sample, noises: tuple[float, float], calibrate: bool, random: np.random.Generator
    ) -> Cloud:
        step = self.sample.step_to(sample)
        wheels, priors = self.wheels.switched(self.sample, sample, random)
        jacobian, noise = move_and_jacobian(_NOMINAL, step)[1], process_noise(0.0, step, noises, calibrate)
        errors, covariance = _drawn(predict_covariance(self.covariance, jacobian, noise), random)
        forward, left, turn = errors[:3] * np.where(random.random(_PARTICLES) < _BUMPS, _BUMP_NOISE, 1.0)
        moved = _moved(self.states, wheels, step, (forward + 1j * left, turn))
        moved[CALIBRATION] += errors[CALIBRATION] * wheels.are_sound  # A lie teaches nothing of it.
        return self._replace(
            sample=sample, states=moved, covariance=covariance, weights=self.weights * priors, wheels=wheels
        )

    def _reweighted(self, walls: WallIndex, path: float) -> Cloud:
        now, heard = self.sample, self.heard.values()
        outliers = {frame: each.after(path) for frame, each in self.outliers.items()}
        poses = {
            at: self.states if at.path == now.path else _moved(self.states, self.wheels, now.step_to(at))
            for at in {each.sample for each in heard}
        }
        likelihoods = np.ones(_PARTICLES)
        for (_, reading, noise), seen in zip(heard, sight(walls, poses, heard), strict=True):
            last = outliers.get(reading.frame)
            likelihood, outliers[reading.frame] = explain(reading, noise, walls.roughness, seen, last)
            likelihoods *= likelihood
        weights = self.weights * likelihoods**_POWER + _WEIGHTLESS
        weights /= weights.sum()
        wheels = self.wheels.judged(weights)
        return Cloud(now, self.states, self.covariance, weights, wheels, outliers, {}, self.age + 1)


def _moved(
    states: np.ndarray, wheels: Wheels, step: Step, errors: tuple[ArrayLike, ArrayLike] = (0.0, 0.0)
) -> np.ndarray:
    lying = states.copy()
    lying[CALIBRATION] *= wheels.factors
    moved = move(lying, step, errors)
    moved[CALIBRATION] = states[CALIBRATION]
    return moved


def _drawn(covariance: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Errors of the pose, each with the calibration's that it implies; and the covariance given the pose."""
    root = np.linalg.cholesky(covariance + NEVER * np.eye(STATES))
    return root[:, :3] @ random.standard_normal((3, _PARTICLES)), root[:, 3:] @ root[:, 3:].T
