"""The motion model, its Jacobian and its noise."""

from math import pi

import numpy as np
import pytest
from support.derivatives import central_differences

from kalman_localization.geometry import compose
from kalman_localization.models.motion import Step, move, move_and_jacobian, pose_noise

STATE = np.array([2.0, -1.0, 2.4, 1.05, 0.93, 0.04, 0.07])
STEPS = {
    'parked': Step(0.0, 0.0, 0.0, 0.0, 0.0),
    'straight': Step(0.3, 0.0, 0.0, 0.3, 0.0),
    'arc': Step(0.3, 0.06, 0.4, 0.31, 0.4),
    'reversing': Step(-0.2, 0.03, -0.3, 0.21, 0.3),
    'sideways': Step(0.0, 0.25, 0.0, 0.25, 0.0),
    'on the spot': Step(0.0, 0.0, -1.2, 0.0, 1.2),
}
every_step = pytest.mark.parametrize('step', STEPS.values(), ids=STEPS)


def state_at(pose, distance_scale=1.0, turn_scale=1.0, veer=0.0, swing=0.0):
    return np.array([*pose, distance_scale, turn_scale, veer, swing])


@every_step
def test_the_jacobian_agrees_with_finite_differences(step):
    expected = central_differences(lambda state: move(state, step), STATE)
    assert move_and_jacobian(STATE, step)[1] == pytest.approx(expected, abs=1e-8)


@every_step
def test_one_state_and_many_move_alike_and_are_left_unchanged(step):
    states = STATE[:, None] + np.random.default_rng(0).normal(0.0, 0.1, (len(STATE), 5))
    before = states.copy()
    singly = np.array([move_and_jacobian(state, step)[0] for state in states.T]).T
    assert move(states, step) == pytest.approx(singly, abs=1e-12)
    assert np.array_equal(states, before)


@every_step
def test_perfect_odometry_composes_poses(step):
    pose = (2.0, -1.0, 0.7)
    assert move(state_at(pose), step) == pytest.approx(state_at(compose(pose, step[:3])))


def test_each_calibration_term_means_what_its_name_says():
    origin, metre, quarter = (0, 0, 0), Step(1.0, 0.0, 0.0, 1.0, 0.0), Step(0.0, 0.0, pi / 2, 0.0, pi / 2)
    assert move(state_at(origin, distance_scale=1.1), metre)[:3] == pytest.approx((1.1, 0, 0))
    assert move(state_at(origin, turn_scale=0.5), quarter)[:3] == pytest.approx((0, 0, pi / 4))
    assert move(state_at(origin, veer=0.02), metre)[:3] == pytest.approx((1, 0.01, 0.02), abs=1e-4)
    assert move(state_at(origin, swing=0.1), quarter)[:3] == pytest.approx((-0.1, 0.1, pi / 2))


def noise_over(speed, turn_rate, pieces):
    """The pose's covariance after a second along an arc, predicted in that many steps."""
    distance, turn = speed / pieces, turn_rate / pieces
    chord = distance * np.sinc(turn / 2 / pi) * np.exp(0.5j * turn)
    step = Step(chord.real, chord.imag, turn, abs(distance), abs(turn))
    state, covariance = state_at((0.0, 0.0, 0.8)), np.zeros((3, 3))
    for _ in range(pieces):
        noise = np.array(pose_noise(state[2], step, 0.05, 0.2))
        state, jacobian = move_and_jacobian(state, step)
        covariance = jacobian[:3, :3] @ covariance @ jacobian[:3, :3].T + noise
    return covariance


@pytest.mark.parametrize('pieces', [2, 50])
@pytest.mark.parametrize('speed', [1.5, -1.5])
def test_noise_does_not_depend_on_how_a_straight_path_is_cut_up(speed, pieces):
    assert noise_over(speed, 0.0, pieces) == pytest.approx(noise_over(speed, 0.0, 1), abs=1e-12)


@pytest.mark.parametrize(('speed', 'turn_rate'), [(0.15, 0.1), (-0.15, 0.1), (0.0, -0.25)])
def test_noise_hardly_depends_on_how_a_short_arc_is_cut_up(speed, turn_rate):
    whole, cut = noise_over(speed, turn_rate, 1), noise_over(speed, turn_rate, 50)
    sigmas = np.sqrt(cut.diagonal())
    assert np.abs((whole - cut) / np.outer(sigmas, sigmas)).max() < 0.02


def test_the_noises_are_the_errors_after_one_metre():
    noise = np.array(pose_noise(pi / 2, Step(1.0, 0.0, 0.0, 1.0, 0.0), 0.05, 0.03))
    assert np.sqrt(noise.diagonal()[1:]) == pytest.approx((0.05, 0.03))


@every_step
def test_noise_is_a_covariance_that_only_motion_adds(step):
    noise = np.array(pose_noise(1.0, step, 0.05, 0.03))
    assert np.array_equal(noise, noise.T)
    assert np.linalg.eigvalsh(noise).min() > 0 if any(step) else not noise.any()
