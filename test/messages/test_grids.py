from math import nan

import numpy as np
import pytest
from support.bag_writing import header, make, pose

from kalman_localization.errors import InputError
from kalman_localization.messages.grids import grid_from_message


def message(cells=(0, 100, -1, 0, 0, 100), origin=(1.0, 2.0, 0.5)):
    stamped = header(0.0, 'map')
    info = make('nav_msgs/MapMetaData', stamped.stamp, 0.05, 3, 2, pose(*origin))
    return make('nav_msgs/OccupancyGrid', stamped, info, np.array(cells, np.int8))


def test_cells_and_a_turned_origin():
    grid = grid_from_message(message())
    assert grid.occupied.tolist() == [[False, True, False], [False, False, True]]
    assert grid.free.tolist() == [[True, False, False], [True, True, False]]
    assert grid.origin == pytest.approx((1.0, 2.0, 0.5))


def test_an_orientation_that_was_never_set_is_no_turn():
    unset = message(origin=(1.0, 2.0, 0.0))
    unset.info.origin.orientation.w = 0.0
    assert grid_from_message(unset).origin == (1.0, 2.0, 0.0)


@pytest.mark.parametrize(
    ('bad', 'cause'),
    [
        (message([100]), 'holds 1 cells'),
        (message(origin=(nan, 0.0, 0.0)), 'origin'),
        (message([0] * 6), 'occupied'),
    ],
)
def test_a_useless_map_is_refused(bad, cause):
    with pytest.raises(InputError, match=cause):
        grid_from_message(bad)
