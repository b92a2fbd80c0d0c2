"""How a step of odometry moves the state: the pose on the map, then the odometry's calibration."""

from math import cos, sin
from typing import NamedTuple

import numpy as np

X, Y, YAW, DISTANCE_SCALE, TURN_SCALE, VEER, SWING = range(7)
STATES = 7
"""`SWING` is the sideways metres for each radian of turn: a robot seldom turns about its base frame."""

_IDENTITY = np.eye(STATES)
_SCRUB = 0.1
"""A radian of turn disturbs the position like this many metres of travel."""
_ACROSS = 0.25
"""The variance across a step, relative to that along it."""


class Step(NamedTuple):
    """The motion that odometry reported over some interval, seen from its start."""

    forward: float
    left: float
    turn: float
    travelled: float
    turned: float
    """The last two count every move as positive, so noise depends on the path and not on how it is cut up."""


def move(states: np.ndarray, step: Step) -> np.ndarray:
    """One state, or one in each column, after the step.

    With calibration (s, t, v, w) the robot turns by t * turn + v * forward. The reported chord is scaled by s
    and bent by half of the unreported turn, and w * turn is added across it.
    """
    _, _, yaw, distance_scale, turn_scale, veer, swing = states
    turn = turn_scale * step.turn + veer * step.forward
    chord = distance_scale * complex(step.forward, step.left) + swing * _swing(step)
    shift = chord * np.exp(1j * (yaw + (turn - step.turn) / 2))
    moved = states.copy()
    moved[:3] += shift.real, shift.imag, turn
    return moved


def move_and_jacobian(state: np.ndarray, step: Step) -> tuple[np.ndarray, np.ndarray]:
    """`move` for one state, in plain floats, with its derivative by the state."""
    x, y, yaw, distance_scale, turn_scale, veer, swing = state.tolist()
    turn = turn_scale * step.turn + veer * step.forward
    angle = yaw + (turn - step.turn) / 2
    heading = complex(cos(angle), sin(angle))
    chord, sideways = complex(step.forward, step.left) * heading, _swing(step) * heading
    shift = distance_scale * chord + swing * sideways
    dx, dy, half_turn, half_forward = shift.real, shift.imag, step.turn / 2, step.forward / 2
    jacobian = _IDENTITY.copy()
    jacobian[:3, YAW:] = (
        (-dy, chord.real, -dy * half_turn, -dy * half_forward, sideways.real),
        (dx, chord.imag, dx * half_turn, dx * half_forward, sideways.imag),
        (1.0, 0.0, step.turn, step.forward, 0.0),
    )
    return np.array((x + dx, y + dy, yaw + turn, distance_scale, turn_scale, veer, swing)), jacobian


def _swing(step: Step) -> complex:
    return complex(cos(step.turn) - 1, sin(step.turn))


def pose_noise(
    yaw: float, step: Step, distance_noise: float, turn_noise: float
) -> tuple[tuple[float, ...], ...]:
    """The 3 x 3 covariance that a step from this heading adds to the pose.

    Heading noise picked up along the way also carries the robot sideways. With that term, two half steps add
    what one whole step does.
    """
    along = distance_noise**2 * (step.travelled + _SCRUB * step.turned)
    heading = turn_noise**2 * (step.turned + step.travelled)
    c, s = cos(yaw + step.turn / 2), sin(yaw + step.turn / 2)
    across = _ACROSS * along + heading * step.forward**2 / 3
    lever = heading * step.forward / 2
    xy = (along - across) * c * s
    return (
        (along * c * c + across * s * s, xy, -s * lever),
        (xy, along * s * s + across * c * c, c * lever),
        (-s * lever, c * lever, heading),
    )
