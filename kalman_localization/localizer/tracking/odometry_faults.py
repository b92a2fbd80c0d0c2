"""The ways in which odometry is wrong for a while, as a Markov chain with a mode for each particle."""

import numpy as np

from kalman_localization.models.motion import Step

# For each mode, the true distance and turn over the reported ones. The modes are: sound, the wrong sign for
# the distance, the wrong sign for the turn, wheels that slip, and wheels that spin on the spot.
_FACTORS = np.array([(1, 1), (-1, 1), (1, -1), (0.5, 1), (0, 1)]).T
_SOUND = 0
_REVERSED = 1
_MODES = _FACTORS.shape[1]
# The probability, at each stride of the particle filter, that a fault begins.
_P_BEGIN = 0.001
# The probability, at each stride, that it ends.
_P_END = 0.05
# Encoders that cannot tell forward from back go wrong this often at a halt, and right as often as not.
_P_REVERSE_AT_HALT = 0.1
# A fault keeps this share of its weight at each stride, so that it lives only on evidence. Otherwise the
# particles would linger wherever the map fits best. Reversals are exempt once one has been seen. Fitted.
_RETENTION = 0.6
# At least this share of the particles try each fault, however unlikely it is.
_MIN_PROPOSAL = 0.015
# A reversal has been seen when it has this share of the weight.
_SEEN = 0.8


class FaultModes:
    """The odometry fault mode of each particle."""

    def __init__(self, count: int) -> None:
        self.modes = np.full(count, _SOUND)
        self._likeliest, self._has_reversed = _SOUND, False

    @property
    def are_sound(self) -> np.ndarray:
        return self.modes == _SOUND

    @property
    def factors(self) -> np.ndarray:
        """On each particle's calibration: the veer goes with the distance, and the swing with the turn."""
        return np.tile(_FACTORS, (2, 1)).take(self.modes, axis=1)

    def true_step(self, step: Step) -> Step:
        """What the likeliest mode makes of a reported step."""
        if self._likeliest == _SOUND:
            return step
        distance, turn = _FACTORS[:, self._likeliest].tolist()
        return Step(step.forward * distance, step.left * distance, step.turn * turn, *step[3:])

    def switch(self, has_halted: bool, random: np.random.Generator) -> np.ndarray:
        """Draw the modes for one stride, and return each particle's importance weight."""
        begins, ends, retained = np.tile([[_P_BEGIN], [_P_END], [_RETENTION]], _MODES)
        retained[_SOUND], retained[_REVERSED] = 1.0, 1.0 if self._has_reversed else _RETENTION
        if has_halted:
            begins[_REVERSED], ends[_REVERSED] = _P_REVERSE_AT_HALT, 1 / 2
        proposal, draws, were_sound = (
            np.maximum(begins, _MIN_PROPOSAL),
            random.random(len(self.modes)),
            self.are_sound,
        )
        begun = (proposal[1:].cumsum().searchsorted(draws) + 1) % _MODES
        self.modes = np.where(were_sound, begun, np.where(draws < ends.take(self.modes), _SOUND, self.modes))
        begins[_SOUND], proposal[_SOUND] = 1 - begins[1:].sum(), 1 - proposal[1:].sum()
        return np.where(were_sound, (begins / proposal).take(self.modes), retained.take(self.modes))

    def update_likeliest(self, weights: np.ndarray) -> None:
        shares = np.bincount(self.modes, weights, _MODES)
        self._likeliest = int(shares.argmax())
        self._has_reversed |= bool(shares[_REVERSED] > _SEEN)
