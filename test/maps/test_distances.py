"""The distance transform against a search through every mark."""

import numpy as np
import pytest

from kalman_localization.maps.distances import REACH, nearest_marks


@pytest.mark.parametrize(
    ('shape', 'count'), [((1, 1), 1), ((3, 700), 5), ((700, 3), 5), ((300, 530), 25), ((40, 50), 300)]
)
def test_every_cell_gets_the_nearest_mark_and_the_first_of_equals(shape, count):
    places = np.sort(np.random.default_rng(0).choice(shape[0] * shape[1], count, replace=False))
    columns, rows = np.divmod(places, shape[0])
    marks = 7 + np.arange(count)
    down, across = np.indices(shape)[..., None]
    squares = (down - rows) ** 2 + (across - columns) ** 2
    expected = np.minimum(np.sqrt(squares.min(axis=2)).astype(int), REACH)

    nearest, distances = nearest_marks(shape, rows[::-1], columns[::-1], marks[::-1])
    np.testing.assert_array_equal(distances, expected)
    np.testing.assert_array_equal(nearest, marks[squares.argmin(axis=2)] * (expected < REACH))


@pytest.mark.parametrize('place', [0, 207, 208, 209, 255, 256, 302, 303, 304, 399])
def test_a_lone_mark_reaches_equally_far_across_the_borders_of_tiles(place):
    down, across = np.indices((400, 400))
    expected = np.minimum(np.hypot(down - place, across - place).astype(int), REACH)
    nearest, distances = nearest_marks((400, 400), *np.array([[place], [place], [7]]))
    np.testing.assert_array_equal(distances, expected)
    np.testing.assert_array_equal(nearest, 7 * (expected < REACH))


def test_of_marks_in_one_cell_the_last_is_kept():
    nearest, _ = nearest_marks((2, 2), np.ones(3, int), np.zeros(3, int), np.array([5, 9, 7]))
    assert (nearest == 7).all()


def test_without_marks_nothing_is_near():
    nearest, distances = nearest_marks((4, 5), *np.empty((3, 0), int))
    assert not nearest.any() and (distances == REACH).all()
