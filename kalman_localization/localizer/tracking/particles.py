"""A cloud of particles beside the Kalman filter, for a robot that has only a few ranges.

Along a corridor, where a doorway may be this one or the next and the wheels may have slipped, the pose is not
Gaussian. The cloud keeps such possibilities until the ranges decide.

Only the pose is drawn. Given a particle's path, the odometry's calibration is Gaussian, so each particle
carries its mean, and all share its covariance: the filter is Rao-Blackwellised.
"""

from __future__ import annotations

from math import sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kalman_localization.filters.equations import predict_covariance
from kalman_localization.localizer.ordering.odometry_track import Sample
from kalman_localization.localizer.tracking.estimators import Estimator
from kalman_localization.localizer.tracking.odometry_faults import Wheels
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

_FEWEST, _MOST, _FOR_EACH_METRE = 800, 3000, 10_000
"""The particles are as many as the sigma of the position calls for."""
_STRIDE = 0.1
"""The cloud moves on after this path (m + rad)."""
_POWER = 2 / 3
"""Readings share the map's flaws, so each counts this much."""
_EVENNESS, _UNEVEN = 0.6, 1.2
"""Particles are drawn by this power of their weights, so that unlikely places keep a few; and only once there
are this many for each effective one, since every draw loses some."""
_BUMPS, _MOST_BUMPS, _BUMP_NOISE = 0.1, 0.3, 5.0
"""The chance of a bump in each second, and at most in a stride; and the factor on the odometry's noise then.
A stride that takes long has often been ended by one."""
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
    spread: np.ndarray
    """The covariance of the particles, when they were last weighed."""
    wheels: Wheels
    outliers: dict[str, Outliers]
    heard: dict[str, Heard]
    """Each sensor's latest reading since `sample`."""
    age: int = 0

    @classmethod
    def around(cls, state: Estimator, sample: Sample) -> Cloud:
        count = _enough_for(state.covariance)
        errors, covariance = _drawn(state.covariance, count, np.random.default_rng(0))
        states, weights = state.mean[:, None] + errors, np.ones(count) / count
        return cls(sample, states, covariance, weights, _spread(states, weights), Wheels.sound(count), {}, {})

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
        if chances.dot(chances) * len(chances) < _UNEVEN:
            return self
        count = _enough_for(self.spread)
        pointers = (random.random() + np.arange(count)) / count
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
        step, count = self.sample.step_to(sample), len(self.weights)
        wheels, priors = self.wheels.switched(self.sample, sample, random)
        jacobian, noise = move_and_jacobian(_NOMINAL, step)[1], process_noise(0.0, step, noises, calibrate)
        errors, covariance = _drawn(predict_covariance(self.covariance, jacobian, noise), count, random)
        bumped = random.random(count) < min(_BUMPS * (sample.stamp - self.sample.stamp), _MOST_BUMPS)
        forward, left, turn = errors[:3] * np.where(bumped, _BUMP_NOISE, 1.0)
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
        likelihoods = np.ones(len(self.weights))
        for (_, reading, noise), seen in zip(heard, sight(walls, poses, heard), strict=True):
            last = outliers.get(reading.frame)
            likelihood, outliers[reading.frame] = explain(reading, noise, walls.roughness, seen, last)
            likelihoods *= likelihood
        weights = self.weights * likelihoods**_POWER + _WEIGHTLESS
        weights /= weights.sum()
        spread, wheels = _spread(self.states, weights), self.wheels.judged(weights)
        return Cloud(now, self.states, self.covariance, weights, spread, wheels, outliers, {}, self.age + 1)


def _enough_for(covariance: np.ndarray) -> int:
    return min(max(int(_FOR_EACH_METRE * sqrt(covariance[0, 0] + covariance[1, 1])), _FEWEST), _MOST)


def _spread(states: np.ndarray, weights: np.ndarray) -> np.ndarray:
    offsets = states - states.dot(weights)[:, None]
    return (offsets * weights).dot(offsets.T)


def _moved(
    states: np.ndarray, wheels: Wheels, step: Step, errors: tuple[ArrayLike, ArrayLike] = (0.0, 0.0)
) -> np.ndarray:
    lying = states.copy()
    lying[CALIBRATION] *= wheels.factors
    moved = move(lying, step, errors)
    moved[CALIBRATION] = states[CALIBRATION]
    return moved


def _drawn(covariance: np.ndarray, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Errors of the pose, each with the calibration's that it implies; and the covariance given the pose."""
    root = np.linalg.cholesky(covariance + NEVER * np.eye(STATES))
    return root[:, :3] @ random.standard_normal((3, count)), root[:, 3:] @ root[:, 3:].T
