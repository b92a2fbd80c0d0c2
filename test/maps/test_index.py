"""The index's look-ups against exact geometry."""

from functools import cache
from math import pi

import numpy as np
import pytest

from kalman_localization.maps.index import WallIndex
from kalman_localization.maps.plan import Walls
from kalman_localization.simulation import scenarios
from kalman_localization.simulation.raster import rasterise
from kalman_localization.simulation.rays import RayCaster

FLAT, INSIDE, CELL = scenarios.flat().plan, (1.5, 1.5), 0.05
UTM = 5e5 + 5e6j
GRIDS = {
    'square': rasterise(FLAT, INSIDE, CELL),
    'turned': rasterise(FLAT, INSIDE, CELL, yaw=0.4),
    'thick': rasterise(FLAT, INSIDE, CELL, yaw=-2.0, thickness=0.2),
}
every_grid = pytest.mark.parametrize('grid', GRIDS.values(), ids=GRIDS)
index_of = cache(WallIndex)


def rays_in_the_flat():
    random = np.random.default_rng(0)
    origins = np.array([complex(*point) for point in scenarios.flat().route * 100])
    return origins + random.uniform(-0.3, 0.3, (len(origins), 2)) @ (1, 1j), random.uniform(
        -pi, pi, len(origins)
    )


def cast(walls, origins, headings, limit=100.0):
    rays = zip(origins.tolist(), np.exp(1j * headings).tolist(), strict=True)
    hits = [walls.cast(origin, direction, limit) for origin, direction in rays]
    return np.array([hit.distance if hit else np.inf for hit in hits])


def beam_ends(past):
    """Sensors, and points `past` metres beyond where their beams meet a wall; with that wall's normal."""
    origins, headings = rays_in_the_flat()
    ends = origins + RayCaster(FLAT).cast(origins, headings) * np.exp(1j * headings)
    starts, stops = (FLAT.segments[:, 0::2] + 1j * FLAT.segments[:, 1::2]).T
    length = np.abs(stops - starts)
    local = (ends[:, None] - starts) / (stops - starts) * length
    beam, wall = np.nonzero(
        (np.abs(local.imag) < 1e-9) & (np.abs(local.real - length / 2) < length / 2 - 0.4)
    )
    normals = 1j * (stops - starts)[wall] / length[wall]
    normals *= np.sign(((ends - origins)[beam] / normals).real)
    return origins[beam], ends[beam] + past * normals, normals


@pytest.mark.parametrize('offset', [0, UTM], ids=['at the origin', 'UTM'])
def test_casts_in_a_wall_list_are_exact(offset):
    """But for the few that pass within millimetres of a corner."""
    walls = WallIndex(Walls(FLAT.segments + [offset.real, offset.imag] * 2))
    origins, headings = rays_in_the_flat()
    errors = np.abs(cast(walls, origins + offset, headings) - RayCaster(FLAT).cast(origins, headings))
    assert np.mean(errors < 1e-6) > 0.99


@every_grid
def test_casts_in_a_grid_are_right_to_about_a_cell(grid):
    origins, headings = rays_in_the_flat()
    errors = cast(index_of(grid), origins, headings) - RayCaster(FLAT).cast(origins, headings)
    assert abs(np.median(errors)) < CELL / 4
    assert np.mean(np.abs(errors) < 1.5 * CELL) > 0.93
    assert np.mean(np.isinf(errors)) < 0.005, 'rays leak out of a closed room'


@pytest.mark.parametrize(
    ('plan', 'within'), [(FLAT, 1e-6), (GRIDS['turned'], 2 * CELL)], ids=['list', 'grid']
)
def test_casts_from_outside_the_map(plan, within):
    bearings = np.r_[np.linspace(-pi, pi, 200), 0.0, pi / 2]
    origins = 5 + 3j - 30 * np.exp(1j * bearings)
    errors = cast(index_of(plan), origins, bearings) - RayCaster(FLAT).cast(origins, bearings)
    assert np.mean(np.abs(errors) < within) > 0.95
    assert np.isinf(cast(index_of(plan), origins, bearings + pi)).all()
    assert np.isinf(cast(index_of(plan), origins, bearings + pi / 2)).all()


def test_a_cast_stops_at_its_limit():
    walls = index_of(FLAT)
    assert walls.cast(1.5 + 1.5j, -1j, 1.49) is None
    assert walls.cast(1.5 + 1.5j, -1j, 1.51).distance == pytest.approx(1.5)


@pytest.mark.parametrize(
    'segments', [np.empty((0, 4)), np.array([[1.0, 3.0, 3.0, 1.0]])], ids=['alone', 'mixed']
)
def test_endless_lines(segments):
    plan = Walls(segments, ((1.0, 0.0, 0.0), (0.6, -0.8, 4.0)))
    walls, headings = WallIndex(plan), np.linspace(-3.1, 3.1, 100)
    for origin in (1 + 1j, -300 + 50j):
        origins = np.full(len(headings), origin)
        assert cast(walls, origins, headings, 9e4) == pytest.approx(RayCaster(plan).cast(origins, headings))
    distances, directions = walls.nearest(np.array([0.3 - 500j, -0.2 - 500j]), 1 + 1j)
    assert distances == pytest.approx([0.3, 0.2])
    assert directions == pytest.approx([1, -1])


def test_a_large_map_has_no_seams():
    plan = Walls(np.array([[0, 0, 70, 40], [0, 3, 70, 43]], float))
    along = np.linspace(0.05, 0.95, 2000) * (70 + 40j)
    walls, normal = WallIndex(plan), 1j * (70 + 40j) / abs(70 + 40j)
    assert walls.nearest(along + 0.8 * normal, along + normal)[0] == pytest.approx(0.8)
    assert cast(walls, along + 1j, np.full(len(along), pi / 2)) == pytest.approx(2.0)


@pytest.mark.parametrize('past', [-0.2, -0.03, 0.03, 0.15])
def test_the_nearest_face_in_a_wall_list(past):
    """At 0.15 m past, a point in a partition is nearer to its hidden side, and a few to a third wall."""
    origins, points, normals = beam_ends(past)
    distances, directions = index_of(FLAT).nearest(points, origins)
    exact = np.abs(distances * directions - past * normals) < 1e-9
    assert exact.mean() >= (1.0 if past < 0.1 else 0.99)


@every_grid
@pytest.mark.parametrize('past', [-0.15, 0.15])
def test_the_nearest_face_in_a_grid_is_the_visible_one(grid, past):
    origins, points, normals = beam_ends(past)
    distances, directions = index_of(grid).nearest(points, origins)
    assert np.mean(np.abs(distances * directions - past * normals) < CELL) > 0.95


def test_the_visible_side_of_a_thick_wall_depends_on_the_sensor():
    walls = WallIndex(Walls(np.array([[0, 0, 4, 0], [0, 0.2, 4, 0.2]], float)))
    points = np.array([2 + 0.03j, 2 + 0.16j])
    assert walls.nearest(points, 2 - 1j)[0] == pytest.approx([0.03, 0.16])
    assert walls.nearest(points, 2 + 1j)[0] == pytest.approx([0.17, 0.04])


def test_the_end_of_a_wall_is_nearest_to_what_lies_beyond_it():
    walls = WallIndex(Walls(np.array([[0.0, 0.0, 4.0, 0.0]])))
    distances, directions = walls.nearest(np.array([4.3 + 0.4j, 34 + 40j]), 2 + 1j)
    assert (distances[0], directions[0]) == pytest.approx((0.5, 0.6 + 0.8j))
    assert distances[1] >= 50 - 1e-9


@every_grid
def test_only_the_free_cells_of_a_grid_may_be_free(grid):
    room, island, outside, far = 1.5 + 1.5j, 5.4 + 4.2j, 9.5 + 6.5j, -100 - 100j
    assert index_of(grid).may_be_free(np.array([room, island, outside, far])).tolist() == [1, 0, 0, 0]
