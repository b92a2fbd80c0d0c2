"""Reducing and summarising a bank of hypotheses."""

from math import pi

import numpy as np
import pytest

from kalman_localization.localizer.tracking.bank import (
    MOST_HYPOTHESES,
    Hypothesis,
    reduce,
    summary,
    widened,
)
from kalman_localization.localizer.tracking.belief import state_at
from kalman_localization.parameters import Parameters


def at(weight, x, yaw=0.0, sigma=0.1, kind='ekf'):
    return Hypothesis(weight, state_at((x, 0.0, yaw), sigma**2 * np.eye(3), Parameters(filter=kind)))


def test_distinct_places_are_kept_heaviest_first_with_weights_that_sum_to_one():
    bank = reduce([at(1.0, 0.0), at(5.0, 3.0), at(2.0, 0.0, yaw=pi)])
    assert [h.weight for h in bank] == pytest.approx([5 / 8, 2 / 8, 1 / 8])
    assert [h.pose for h in bank] == [(3, 0, 0), (0, 0, pi), (0, 0, 0)]


def test_the_unlikely_are_dropped():
    assert [(h.weight, h.pose) for h in reduce([at(1e-12, 5.0), at(0.3, 1.0)])] == [(1.0, (1, 0, 0))]


def test_only_the_heaviest_are_kept():
    count = 2 * MOST_HYPOTHESES
    bank = reduce([at(1.0 + x, x) for x in range(count)])
    assert [h.pose[0] for h in bank] == list(range(count))[::-1][:MOST_HYPOTHESES]


def test_the_alike_are_merged_by_their_moments():
    (merged,) = reduce([at(3.0, 0.0), at(1.0, 0.02)])
    assert merged.pose == pytest.approx((0.005, 0, 0))
    assert merged.state.covariance[0, 0] == pytest.approx(0.1**2 + 0.75 * 0.25 * 0.02**2)


def test_a_merged_pair_can_become_the_heaviest():
    bank = reduce([at(0.4, 5.0), at(0.3, 0.0), at(0.3, 0.0)])
    assert [(h.weight, h.pose[0]) for h in bank] == [(0.6, 0.0), (0.4, 5.0)]


@pytest.mark.parametrize('kind', ['ekf', 'ukf', 'particle'])
def test_headings_merge_across_the_wrap_into_the_same_kind_of_filter(kind):
    pair = [at(1.0, 0.0, pi - 0.01, kind=kind), at(1.0, 0.0, 0.01 - pi, kind=kind)]
    (merged,) = reduce(pair)
    assert type(merged.state) is type(pair[0].state)
    assert abs(merged.pose[2]) == pytest.approx(pi, abs=0.02)
    assert merged.state.covariance[2, 2] == pytest.approx(0.1**2, rel=0.25)


def test_a_vague_hypothesis_does_not_swallow_a_sharp_one():
    assert len(reduce([at(2.0, 0.0, sigma=1.0), at(1.0, 0.2, sigma=0.01)])) == 2


def test_the_summary_of_one_place_is_its_mean():
    bank = (at(0.75, 0.0), at(0.25, 0.2))
    assert summary(bank)[0][0] == pytest.approx(0.05)


def test_the_summary_of_two_places_is_at_the_heavier_and_spreads_to_the_other():
    mean, covariance = summary((at(0.75, 0.0), at(0.25, 8.0)))
    assert mean[:3] == pytest.approx((0, 0, 0))
    assert covariance.diagonal()[:2] == pytest.approx((0.1**2 + 0.25 * 8**2, 0.1**2))


def test_widening_adds_variance_and_leaves_the_original_alone():
    state = at(1.0, 2.0).state
    wide = widened(state, 0.3, 0.2)
    assert np.array_equal(wide.mean, state.mean)
    assert (wide.covariance - state.covariance)[:3, :3] == pytest.approx(np.diag([0.09, 0.09, 0.04]))
