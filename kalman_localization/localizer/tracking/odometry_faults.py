"""The ways in which odometry lies for a while, as a Markov chain with a mode for each particle."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kalman_localization.localizer.ordering.odometry_track import Sample
from kalman_localization.models.motion import Step

_FACTORS = np.array([(1, 1), (-1, 1), (1, -1), (0.6, 1), (0.25, 1)]).T
"""For each mode, the true distance and turn over the reported ones: sound, either sign wrong, or spinning."""
_SOUND, _REVERSED, _MODES = 0, 1, _FACTORS.shape[1]
_BEGINS, _ENDS = 0.001, 0.05
"""The chances, at each stride, that a lie begins and that it ends."""
_AT_A_HALT = 0.1
"""Encoders that cannot tell forward from back go wrong this often at a halt, and right as often as not."""
_UNPROVEN = 0.6
"""A lie keeps this share of its weight at each stride, so that it lives only on evidence. Otherwise particles
would linger wherever the map fits best. Reversals are exempt once they have been seen."""
_TRIED = 0.015
"""The least share of the particles that try each lie, however unlikely it is."""
_SURE = 0.8
"""A reversal has been seen when it has this share of the cloud."""


class Wheels(NamedTuple):
    modes: np.ndarray
    believed: int = _SOUND
    """The likeliest mode, which the Kalman filter follows."""
    has_reversed: bool = False

    @classmethod
    def sound(cls, count: int) -> Wheels:
        return cls(np.full(count, _SOUND))

    @property
    def are_sound(self) -> np.ndarray:
        return self.modes == _SOUND

    @property
    def factors(self) -> np.ndarray:
        """On each particle's calibration: the veer goes with the distance, and the swing with the turn."""
        return np.tile(_FACTORS, (2, 1)).take(self.modes, axis=1)

    def take(self, particles: np.ndarray) -> Wheels:
        return self._replace(modes=self.modes.take(particles))

    def true_step(self, step: Step) -> Step:
        """What the believed mode makes of a reported step."""
        distance, turn = _FACTORS[:, self.believed].tolist()
        return Step(step.forward * distance, step.left * distance, step.turn * turn, *step[3:])

    def switched(self, start: Sample, end: Sample, random: np.random.Generator) -> tuple[Wheels, np.ndarray]:
        """The modes for that stride, and the prior weight of each particle's."""
        begins, ends, upkeep = self._chances(halted=end.crawled > start.crawled)
        tried, draws = np.maximum(begins, _TRIED), random.random(len(self.modes))
        begun = (tried[1:].cumsum().searchsorted(draws) + 1) % _MODES
        modes = np.where(self.are_sound, begun, np.where(draws < ends.take(self.modes), _SOUND, self.modes))
        begins[_SOUND], tried[_SOUND] = 1 - begins[1:].sum(), 1 - tried[1:].sum()
        priors = np.where(self.are_sound, (begins / tried).take(modes), upkeep.take(modes))
        return self._replace(modes=modes), priors

    def judged(self, weights: np.ndarray) -> Wheels:
        shares = np.bincount(self.modes, weights, _MODES)
        return Wheels(self.modes, int(shares.argmax()), self.has_reversed or bool(shares[_REVERSED] > _SURE))

    def _chances(self, halted: bool) -> np.ndarray:
        """For each mode: that it begins, that it ends, and the weight that it keeps."""
        chances = np.tile([[_BEGINS], [_ENDS], [_UNPROVEN]], _MODES)
        chances[:, _SOUND] = 1.0
        if halted:
            chances[:2, _REVERSED] = _AT_A_HALT, 1 / 2
        if self.has_reversed:
            chances[2, _REVERSED] = 1.0
        return chances
