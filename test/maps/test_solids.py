import numpy as np
import pytest
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation
from support.map_files import length

from kalman_localization.maps import sdf_shapes
from kalman_localization.maps.meshes import cross_section
from kalman_localization.maps.solids import convex_polygon, union_outline


def cut(solid, height=0.0, turn=(0, 0, 0), x=0, y=0):
    moved = solid._replace(vertices=solid.vertices @ rotation(*turn).T + [x, y, 0])
    points = cross_section(moved, height).reshape(-1, 2)
    return convex_polygon(points) if len(points) else None


def rotation(roll, pitch, yaw):
    return Rotation.from_euler('xyz', [roll, pitch, yaw]).as_matrix()


def rectangle(x, y, width, depth, yaw=0.0):
    return cut(sdf_shapes.box(np.array([width, depth, 1])), 0.0, (0, 0, yaw), x, y)


def test_a_cube_cut_across_its_diagonal_is_a_hexagon():
    hexagon = cut(sdf_shapes.box(np.ones(3)), 0.0, (np.pi / 4, -np.arctan(0.5**0.5), 0))
    np.testing.assert_allclose(np.hypot(*hexagon.T), [0.5**0.5] * 6)


def test_a_leaning_cylinder_is_cut_in_an_ellipse():
    x, y = cut(sdf_shapes.cylinder(0.5, 10), 1.0, (0, np.pi / 3, 0)).T
    np.testing.assert_allclose(np.hypot((x - 3**0.5) / 1.0, y / 0.5), 1, atol=0.002)


@pytest.mark.parametrize('seed', range(20))
def test_a_cut_is_the_convex_hull_of_its_chords(seed):
    random = np.random.default_rng(seed)
    solid = (
        sdf_shapes.cylinder(random.uniform(0.01, 3), 2)
        if seed % 2
        else sdf_shapes.box(random.uniform(0.1, 3, 3))
    )
    turn = random.uniform(-3, 3, 3) * (seed % 3 > 0)
    corners = solid.vertices @ rotation(*turn).T
    above, below = corners[corners[:, 2] > 0, None], corners[corners[:, 2] < 0]
    chords = below - below[:, 2:] / (above - below)[..., 2:] * (above - below)
    x, y = cut(solid, 0.0, turn).T
    area = (x * np.roll(y, -1) - y * np.roll(x, -1)).sum() / 2
    assert area == pytest.approx(ConvexHull(chords.reshape(-1, 3)[:, :2]).volume, rel=1e-6)


@pytest.mark.parametrize(('height', 'is_cut'), [(-0.6, False), (-0.5, True), (0.49, True), (0.5, False)])
def test_a_solid_includes_its_bottom_but_not_its_top(height, is_cut):
    assert (cut(sdf_shapes.box(np.ones(3)), height) is not None) == is_cut


@pytest.mark.parametrize('yaw', [0.0, 0.7])
@pytest.mark.parametrize(
    ('second', 'perimeter'),
    [
        pytest.param((5, 0, 2, 1), 12, id='apart'),
        pytest.param((2, 0, 2, 1), 10, id='end to end'),
        pytest.param((2.001, 0, 2, 1), 10, id='end to end but for rounding'),
        pytest.param((2.01, 0, 2, 1), 12, id='a real gap'),
        pytest.param((1, 0, 2, 1), 8, id='overlapping in line'),
        pytest.param((0, 0, 2, 1), 6, id='the same twice'),
        pytest.param((0, 0, 1, 0.5), 6, id='buried'),
        pytest.param((0, 0, 1, 1), 6, id='buried and flush'),
        pytest.param((0, 1.5, 0.5, 2), 10, id='tee'),
        pytest.param((0, 0, 0.5, 3), 10, id='cross'),
        pytest.param((2, 1, 2, 1), 12, id='corner to corner'),
    ],
)
def test_only_the_outline_of_the_union_is_left(second, perimeter, yaw):
    centre = complex(*second[:2]) * np.exp(1j * yaw)
    pair = [rectangle(0, 0, 2, 1, yaw), rectangle(centre.real, centre.imag, *second[2:], yaw)]
    for polygons in (pair, pair[::-1]):
        assert length(union_outline(polygons)) == pytest.approx(perimeter, abs=0.005)


@pytest.mark.parametrize('seed', range(3))
def test_the_outline_encloses_the_area_of_the_union(seed):
    random = np.random.default_rng(seed)
    boxes = np.c_[random.integers(0, 8, (90, 2)), random.integers(1, 4, (90, 2)), np.zeros(90)]
    boxes[::3, 4] = random.uniform(0, np.pi, 30)
    x1, y1, x2, y2 = union_outline([rectangle(*box) for box in boxes]).T

    points = (random.uniform(-3, 10, (2, 100_000)).T @ [1, 1j])[:, None]
    local = (points - boxes[:, :2] @ [1, 1j]) * np.exp(-1j * boxes[:, 4])
    covered = ((abs(local.real) < boxes[:, 2] / 2) & (abs(local.imag) < boxes[:, 3] / 2)).any(axis=1)
    assert (x1 * y2 - x2 * y1).sum() / 2 == pytest.approx(covered.mean() * 13**2, rel=0.01)
    assert np.hypot((x2 - x1).sum(), (y2 - y1).sum()) < 0.005
