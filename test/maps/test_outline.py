import numpy as np
import pytest
from support.map_files import length

from kalman_localization.maps.outline import outline
from kalman_localization.maps.plan import Grid, Walls


def grid(occupied):
    return Grid(occupied, ~occupied, 0.5, (1.0, 2.0, 0.0))


def test_a_block_of_cells_is_four_segments():
    occupied = np.zeros((4, 5), bool)
    occupied[1:3, 2:5] = True
    expected = [[2, 2.5, 2, 3.5], [2, 2.5, 3.5, 2.5], [2, 3.5, 3.5, 3.5], [3.5, 2.5, 3.5, 3.5]]
    assert sorted(outline(grid(occupied)).tolist()) == expected


def test_every_border_between_cells_is_drawn_once():
    occupied = np.random.default_rng(0).random((30, 40)) < 0.4
    borders = sum(np.diff(np.pad(occupied, 1), axis=axis).sum() for axis in (0, 1))
    assert length(outline(grid(occupied))) == pytest.approx(0.5 * borders)


def test_a_busy_grid_is_coarsened_and_still_covered():
    segments = outline(grid(np.random.default_rng(0).random((256, 256)) < 0.05), most=500)
    assert len(segments) <= 500
    assert np.ptp(segments.reshape(-1, 2), axis=0).tolist() == [128, 128]


def test_the_longest_walls_are_kept():
    walls = Walls(np.array([[0, 0, 1, 0], [0, 0, 0, 9], [0, 0, 5, 0]], float))
    assert length(outline(walls, most=2)) == 14


def test_an_endless_line_is_drawn_past_the_segments():
    walls = Walls(np.array([[100.0, 0, 120, 0]]), lines=((0.0, 1.0, -4.0),))
    x1, y1, x2, y2 = outline(walls)[1]
    assert (y1, y2) == (4, 4)
    assert min(x1, x2) < 100 and max(x1, x2) > 120
