"""A cloud of particles beside the Kalman filter, for a robot that has only a few ranges.

Along a corridor, where a doorway may be this one or the next and the wheels may have slipped, the pose is not
Gaussian. The cloud keeps such possibilities until the ranges decide, and the filter follows it meanwhile.
"""

from __future__ import annotations

from math import sqrt, tau
from typing import NamedTuple

import numpy as np

from kalman_localization.localizer.ordering.odometry_track import Sample
from kalman_localization.localizer.tracking.estimators import Estimator
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.beam_model import Outliers, explain, sight
from kalman_localization.models.motion import SCALES, STATES, YAW, Step, move, pose_noise
from kalman_localization.models.range_fit import RangeNoise
from kalman_localization.models.readings import Range

_PARTICLES = 1000
_STRIDE = 0.1
"""The cloud moves on after this path (m + rad)."""
_POWER, _GRID_POWER = 2 / 3, 0.6
"""Readings share the map's flaws, so each counts this much; and less on a grid, whose cells add to them."""
_EVENNESS, _UNEVEN = 0.6, 1.2
"""Particles are drawn by this power of their weights, so that unlikely places keep a few; and only once there
are this many for each effective one, since every draw loses some."""
_SLIPS, _SLIP_NOISE = 0.03, 3.5
"""The chance that the wheels slip in a stride, and the factor on their noise then."""
_REVERSES, _REVERSES_AGAIN = 0.001, 0.15
"""The chances, at each stride, that a scale takes the wrong sign. Encoders that cannot tell forward from back
get it wrong whenever the robot sets off, so the second holds at a halt once it has happened."""
_UNPROVEN = 0.6
"""Until then a wrong sign keeps this share of its weight at each stride: it lives only on evidence."""
_RIGHTS_ITSELF = 0.05
"""The chance, at each stride under way, that the sign comes right."""
_HALT = 0.17
"""Below this speed (m/s) a robot may be changing direction."""
_ROUGHENING = 0.005
"""What the calibration wanders in a metre or radian, to stay diverse under resampling."""
_NEAR, _GATE = np.diag([0.03, 0.03, 0.02]) ** 2, 6.0
"""A particle agrees with the filter within these squared sigmas, of the filter's covariance plus that one."""
_OVERRULED, _WIDE = 0.2, 0.2
"""The filter is started afresh from the cloud if less than this share agrees with it; and while its sigma is
over this (m), as one Gaussian then spans several walls."""
_APART = 0.3
"""Within this many sigmas, the two differ only by the chance of the draws."""


class Heard(NamedTuple):
    sample: Sample
    reading: Range
    noise: RangeNoise


class Cloud(NamedTuple):
    """It never changes, and its random numbers depend on its age alone, so history can be redone."""

    sample: Sample
    states: np.ndarray
    """A column for each particle."""
    weights: np.ndarray
    outliers: dict[str, Outliers]
    heard: dict[str, Heard]
    """Each sensor's latest reading since `sample`."""
    age: int = 0
    has_reversed: bool = False

    @classmethod
    def around(cls, state: Estimator, sample: Sample) -> Cloud:
        values, axes = np.linalg.eigh(state.covariance)
        draws = np.random.default_rng(0).standard_normal((STATES, _PARTICLES))
        states = state.mean[:, None] + (axes * np.sqrt(np.abs(values))) @ draws
        return cls(sample, states, np.full(_PARTICLES, 1 / _PARTICLES), {}, {})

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

    def overruling(self, state: Estimator) -> Estimator:
        """The filter itself, while it is sharp and enough of the cloud is where it says."""
        weights, states = self.weights, self.states
        offsets = states[:3] - state.mean[:3, None]
        offsets[YAW] = (offsets[YAW] + np.pi) % tau - np.pi
        distances = (offsets * np.linalg.inv(state.covariance[:3, :3] + _NEAR).dot(offsets)).sum(axis=0)
        same_signs = (states[SCALES] * state.mean[SCALES, None] > 0).all(axis=0)
        is_supported = weights.dot((distances < _GATE) & same_signs) > _OVERRULED
        if is_supported and state.covariance[:2, :2].trace() < _WIDE**2:
            return state
        for forward in states[SCALES] > 0:
            weights = weights * (forward == (weights.dot(forward) > weights.sum() / 2))
        weights = weights / weights.sum()
        mean = states.dot(weights)
        offsets = states - mean[:, None]
        covariance = (offsets * weights).dot(offsets.T) + state.covariance / _PARTICLES
        apart = np.square(mean - state.mean)[:2].sum() > _APART**2 * covariance[:2, :2].trace()
        return state.like(mean, covariance) if apart or not is_supported else state

    def _resampled(self, random: np.random.Generator) -> Cloud:
        chances = self.weights**_EVENNESS
        chances /= chances.sum()
        if chances.dot(chances) * _PARTICLES < _UNEVEN:
            return self
        pointers = (random.random() + np.arange(_PARTICLES)) / _PARTICLES
        chosen = chances.cumsum()[:-1].searchsorted(pointers)
        return self._replace(
            states=self.states.take(chosen, axis=1),
            weights=(self.weights / (chances + 1e-300)).take(chosen),
            outliers={frame: each.take(chosen) for frame, each in self.outliers.items()},
        )

    def _propagated(
        self, sample: Sample, noises: tuple[float, float], calibrate: bool, random: np.random.Generator
    ) -> Cloud:
        step, states = self.sample.step_to(sample), self.states.copy()
        chances, draws = (
            random.random((3, _PARTICLES)),
            random.standard_normal((STATES, _PARTICLES), np.float32),
        )
        halted = step.travelled < _HALT * (sample.stamp - self.sample.stamp)
        priors = self._reverse(states[SCALES], chances[1:], halted)
        states[3:] += calibrate * _ROUGHENING * sqrt(step.travelled + step.turned) * draws[3:]
        moved = _moved(states, step, noises, draws[:3] * np.where(chances[0] < _SLIPS, _SLIP_NOISE, 1.0))
        return self._replace(sample=sample, states=moved, weights=self.weights * priors)

    def _reverse(self, scales: np.ndarray, draws: np.ndarray, halted: bool) -> np.ndarray:
        """Flip some signs in place. Rare flips are tried as often as slips: returns weights to undo that."""
        chances = np.array([[_REVERSES_AGAIN if halted and self.has_reversed else _REVERSES], [_REVERSES]])
        tried, right = np.maximum(chances, _SLIPS), scales > 0
        flips = draws < np.where(right, tried, [[1 / 2 if halted else _RIGHTS_ITSELF], [_RIGHTS_ITSELF]])
        scales[flips] *= -1
        kept = np.where(scales < 0, [[1.0 if self.has_reversed else _UNPROVEN], [_UNPROVEN]], 1.0)
        return np.where(flips & right, chances / tried, kept).prod(axis=0)

    def _reweighted(self, walls: WallIndex, path: float) -> Cloud:
        now, heard = self.sample, self.heard.values()
        outliers = {frame: each.after(path) for frame, each in self.outliers.items()}
        poses = {
            at: self.states if at.path == now.path else move(self.states, now.step_to(at))
            for at in {each.sample for each in heard}
        }
        likelihoods = np.ones(_PARTICLES)
        for (_, reading, noise), seen in zip(heard, sight(walls, poses, heard), strict=True):
            last = outliers.get(reading.frame)
            likelihood, outliers[reading.frame] = explain(reading, noise, walls.roughness, seen, last)
            likelihoods *= likelihood
        weights = self.weights * likelihoods ** (_GRID_POWER if walls.roughness else _POWER) + 1e-300
        weights /= weights.sum()
        has_reversed = self.has_reversed or weights.dot(self.states[SCALES][0] > 0) < _SLIPS
        return Cloud(now, self.states, weights, outliers, {}, self.age + 1, has_reversed)


def _moved(states: np.ndarray, step: Step, noises: tuple[float, float], draws: np.ndarray) -> np.ndarray:
    forward, left, turn = np.linalg.cholesky(pose_noise(0.0, step, *noises) + 1e-12 * np.eye(3)) @ draws
    return move(states, step, (forward + 1j * left, turn))
