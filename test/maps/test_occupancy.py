import numpy as np
import pytest

from kalman_localization.errors import InputError
from kalman_localization.maps.occupancy import grid_from_cells


def test_graded_cells_are_split_as_the_map_saver_splits_them():
    grid = grid_from_cells(np.array([[100, 65, 64, 26], [25, 0, -1, 127]], np.int8), 0.05, (1, 2, 3))
    assert grid.occupied.tolist() == [[True, True, False, False], [False] * 4]
    assert grid.free.tolist() == [[False] * 4, [True, True, False, False]]
    assert (grid.resolution, grid.origin) == (0.05, (1, 2, 3))


@pytest.mark.parametrize(
    ('values', 'resolution', 'origin', 'cause'),
    [
        ([[0, -1, 50]], 0.05, (0, 0, 0), 'threshold is 65 .* from -1 to 50'),
        (np.zeros((0, 0)), 0.05, (0, 0, 0), 'empty'),
        (np.broadcast_to(100, (9000, 9000)), 0.05, (0, 0, 0), 'limit of 64 million'),
        ([100], 0.05, (0, 0, 0), 'rows and columns'),
        ([[100]], 0.0, (0, 0, 0), 'resolution'),
        ([[100]], np.nan, (0, 0, 0), 'resolution'),
        ([[100]], 0.05, (0, np.inf, 0), 'origin'),
    ],
)
def test_an_unusable_grid_is_refused(values, resolution, origin, cause):
    with pytest.raises(InputError, match=cause):
        grid_from_cells(values, resolution, origin)
