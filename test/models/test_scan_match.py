"""The scan as one measurement."""

from functools import cache
from math import pi

import numpy as np
import pytest
from support.derivatives import central_differences

from kalman_localization.filters.arrays import inverse
from kalman_localization.geometry import compose
from kalman_localization.maps.index import WallIndex
from kalman_localization.maps.plan import Walls
from kalman_localization.models import scan_match
from kalman_localization.models.readings import Scan
from kalman_localization.models.scan_match import INDEPENDENT_BEAMS, Beams, match_scan
from kalman_localization.simulation import scenarios
from kalman_localization.simulation.raster import rasterise
from kalman_localization.simulation.rays import RayCaster

FLAT = scenarios.flat().plan
POSE, MOUNT, SIGMA = (2.5, 2.9, 0.6), (0.2, -0.1, 0.3), 0.02
ANGLES = np.linspace(-pi, pi, 180, endpoint=False)
VAGUE = np.diag([0.2, 0.2, 0.1]) ** 2
index_of = cache(WallIndex)


def scan_from(plan, pose, angles=ANGLES):
    x, y, yaw = compose(pose, MOUNT)
    ranges = RayCaster(plan).cast(complex(x, y), yaw + angles)
    near = ranges < 12
    return Scan(0.0, 'laser', MOUNT, angles[near], ranges[near], None, 12.0)


def beams_of(scan):
    return Beams.of(scan, lambda delay: (0.0, 0.0, 0.0))


def test_the_information_is_that_of_finite_difference_rows(monkeypatch):
    """With no beam discounted for being near a corner."""
    monkeypatch.setattr(scan_match, '_tangents', lambda beams: np.zeros((2, len(beams.ends))))
    lines = np.array([(1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.6, 0.8, -7.0)])
    plan = Walls(np.empty((0, 4)), tuple(map(tuple, lines.tolist())))
    beams = beams_of(scan_from(plan, POSE))

    def gaps(pose):
        ends = complex(*pose[:2]) + beams.ends * np.exp(1j * pose[2])
        return np.c_[ends.real, ends.imag, np.ones(len(ends))] @ lines.T

    hit = np.arange(len(beams.ends)), np.abs(gaps(POSE)).argmin(axis=1)
    rows = central_differences(lambda pose: gaps(pose)[hit], POSE)
    expected = rows.T @ rows / len(rows) * INDEPENDENT_BEAMS / SIGMA**2
    match = match_scan(WallIndex(plan), beams, POSE, VAGUE, SIGMA)
    assert match.information == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize('error', [(0.0, 0.0, 0.0), (0.15, -0.1, 0.06), (-0.2, 0.15, -0.1)])
@pytest.mark.parametrize(
    ('plan', 'within'),
    [(FLAT, 0.002), (rasterise(FLAT, POSE[:2], yaw=0.4, thickness=0.2), 0.015)],
    ids=['wall list', 'thick turned grid'],
)
def test_the_match_finds_the_true_pose(plan, within, error):
    prior = tuple(np.add(POSE, error).tolist())
    match = match_scan(index_of(plan), beams_of(scan_from(FLAT, POSE)), prior, VAGUE, SIGMA)
    assert match.pose == pytest.approx(POSE, abs=within)


def test_the_summaries_are_those_of_the_gaussian_update():
    prior = (2.55, 2.85, 0.62)
    match = match_scan(index_of(FLAT), beams_of(scan_from(FLAT, POSE)), prior, VAGUE, SIGMA)
    posterior = np.linalg.inv(np.linalg.inv(VAGUE) + match.information)
    shift = posterior @ match.vector
    assert match.pose == pytest.approx(prior + shift)
    assert VAGUE @ match.weighted_innovation == pytest.approx(shift)
    assert match.squared_correction == pytest.approx(shift @ np.linalg.solve(VAGUE, shift))
    assert match.information_gain == pytest.approx(np.log(np.linalg.det(VAGUE) / np.linalg.det(posterior)))


def test_people_do_not_move_the_match_and_their_beams_end_short():
    scan = scan_from(FLAT, POSE)
    blocked = np.arange(len(scan.ranges)) % 30 < 10
    scan = scan._replace(ranges=np.where(blocked, 0.5, scan.ranges))
    match = match_scan(index_of(FLAT), beams_of(scan), (2.55, 2.85, 0.62), VAGUE, SIGMA)
    assert match.pose == pytest.approx(POSE, abs=0.005)
    assert np.median(match.residuals[blocked]) < -0.3
    assert np.median(np.abs(match.residuals[~blocked])) < 0.005


def test_a_vague_pose_is_drawn_less_by_what_stands_before_a_wall_than_by_what_lies_behind_it():
    def shift(miss):
        ends = 2.0 + np.where(np.arange(60) < 40, miss, 0.0) + 1j * np.linspace(-1, 1, 60)
        wall = WallIndex(Walls(np.array([[2.0, -5, 2.0, 5]])))
        return match_scan(wall, Beams(0j, ends), (0, 0, 0), np.diag([0.1, 0.1, 0.001]) ** 2, SIGMA).pose[0]

    assert shift(0.25) == pytest.approx(-0.25, abs=0.02)
    assert shift(-0.25) == pytest.approx(0.0, abs=0.02)


def test_on_a_blurred_grid_a_beam_within_a_wall_says_less_than_one_before_it():
    room = Walls(np.array([[-2, -2, 2, -2], [2, -2, 2, 2], [2, 2, -2, 2], [-2, 2, -2, -2]], float))
    walls = WallIndex(rasterise(room, (0, 0), 0.1, thickness=0.6))

    def information(x):
        beams = Beams(0j, x + 1j * np.linspace(-1, 1, 40))
        return match_scan(walls, beams, (0, 0, 0), 1e-6 * np.eye(3), 0.2).information[0, 0]

    assert information(2.12) < 0.5 * information(1.88)


def test_the_inverse_is_numpys():
    root = np.random.default_rng(0).normal(size=(3, 3)) * [[100.0], [0.01], [1.0]]
    matrix = root @ root.T
    inverted, determinant = inverse(matrix)
    assert inverted == pytest.approx(np.linalg.inv(matrix))
    assert determinant == pytest.approx(np.linalg.det(matrix))


def test_the_staircase_of_a_turned_grid_does_not_measure_along_a_corridor():
    corridor = Walls(np.array([[-15, -1, 15, -1], [-15, 1, 15, 1]], float))
    walls, truth = WallIndex(rasterise(corridor, (0, 0), yaw=0.3)), (0.0, 0.2, 0.1)
    match = match_scan(walls, beams_of(scan_from(corridor, truth)), (0.2, 0.1, 0.12), VAGUE, SIGMA)
    along, across, _ = np.sqrt(np.linalg.inv(np.linalg.inv(VAGUE) + match.information).diagonal())
    assert match.pose == pytest.approx((0.2, 0.2, 0.1), abs=0.01)
    assert along == pytest.approx(0.2, rel=0.02)
    assert across < 0.01


def test_a_scan_far_from_every_wall_leaves_the_pose_alone():
    scan = Scan(0.0, 'laser', MOUNT, ANGLES, np.ones(len(ANGLES)), None, 12.0)
    walls = WallIndex(Walls(np.array([[-20, -20, 20, -20], [-20, -20, -20, 20]], float)))
    assert match_scan(walls, beams_of(scan), POSE, VAGUE, SIGMA).pose == pytest.approx(POSE)


def test_each_beam_of_a_sweep_is_placed_from_where_it_was_taken():
    def moved(delay):
        return 0.8 * delay, 0.1 * delay, 1.7 * delay

    delays = np.linspace(-0.12, 0.0, len(ANGLES))
    beams = Beams.of(Scan(0.0, 'laser', MOUNT, ANGLES, np.full(len(ANGLES), 3.0), delays, 12.0), moved)
    expected = [
        complex(*compose(compose(moved(delay), MOUNT), (3 * np.cos(angle), 3 * np.sin(angle), 0.0))[:2])
        for delay, angle in zip(delays, ANGLES, strict=True)
    ]
    assert beams.ends == pytest.approx(expected, abs=1e-3)
