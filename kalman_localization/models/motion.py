"""How a step of odometry moves the state: the pose on the map, then the odometry's calibration."""

from cmath import rect
from math import cos, sin
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kalman_localization.geometry import Pose

X, Y, YAW, DISTANCE_SCALE, TURN_SCALE, VEER, SWING = range(7)
CALIBRATION = slice(DISTANCE_SCALE, None)
STATES = SWING + 1
"""`SWING` is the sideways metres for each radian of turn: a robot seldom turns about its base frame."""

_IDENTITY = np.eye(STATES)
_CALIBRATION_DRIFT = np.diag(np.arange(STATES) > YAW) * 0.001**2
"""The variance that the calibration gains for each metre or radian: floors and loads change."""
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


def move(states: np.ndarray, step: Step, errors: tuple[ArrayLike, ArrayLike] = (0.0, 0.0)) -> np.ndarray:
    """One state, or one in each column, after the step; and after these errors in its chord and its turn.

    With calibration (s, t, v, w) the robot turns by t * turn + v * forward. The reported chord is scaled by s
    and bent by half of the unreported turn, and w * turn is added across it.
    """
    _, _, yaw, distance_scale, turn_scale, veer, swing = states
    turn = turn_scale * step.turn + veer * step.forward
    chord = distance_scale * complex(step.forward, step.left) + swing * _swing(step)
    shift = (chord + errors[0]) * np.exp(1j * (yaw + (turn - step.turn) / 2))
    moved = states.copy()
    moved[:3] += shift.real, shift.imag, turn + errors[1]
    return moved


def move_pose(state: list[float], step: Step) -> tuple[Pose, tuple[float, ...]]:
    """`move` for one state, in plain floats: the pose, and row by row its 3 x 7 derivative by the state."""
    x, y, yaw, distance_scale, turn_scale, veer, swing = state
    forward, left, reported_turn, _, _ = step
    turn = turn_scale * reported_turn + veer * forward
    heading = rect(1, yaw + (turn - reported_turn) / 2)
    chord, sideways = complex(forward, left) * heading, _swing(step) * heading
    shift = distance_scale * chord + swing * sideways
    dx, dy = shift.real, shift.imag
    return (x + dx, y + dy, yaw + turn), (
        *(1.0, 0.0, -dy, chord.real, -dy * reported_turn / 2, -dy * forward / 2, sideways.real),
        *(0.0, 1.0, dx, chord.imag, dx * reported_turn / 2, dx * forward / 2, sideways.imag),
        *(0.0, 0.0, 1.0, 0.0, reported_turn, forward, 0.0),
    )


def move_and_jacobian(state: np.ndarray, step: Step) -> tuple[np.ndarray, np.ndarray]:
    """`move` for one state, with its derivative by the state."""
    values = state.tolist()
    values[:3], derivatives = move_pose(values, step)
    jacobian = _IDENTITY.copy()
    jacobian.ravel()[: len(derivatives)] = derivatives
    return np.array(values), jacobian


def _swing(step: Step) -> complex:
    return rect(1, step.turn) - 1


def process_noise(yaw: float, step: Step, sigmas: tuple[float, float], calibrate: bool) -> np.ndarray:
    """Q, for a step from this heading with this distance noise and turn noise."""
    noise = _CALIBRATION_DRIFT * ((step.travelled + step.turned) * calibrate)
    noise[:3, :3] = pose_noise(yaw, step, *sigmas)
    return noise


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


def pose_variances(position_sigma: float, heading_sigma: float) -> tuple[float, float, float]:
    """The variances of x, y and yaw."""
    return position_sigma**2, position_sigma**2, heading_sigma**2
