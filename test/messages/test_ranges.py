from math import cos, inf, nan, radians

import pytest
from pytest import approx
from support.bag_writing import ranger
from support.converting import NOTHING, echo, robot


@pytest.mark.parametrize(
    ('distances', 'meaning'),
    [
        ((inf, 4.0, 4.5, 99.0), (inf, 0.1, 4.0)),
        ((-inf, 0.05, 0.1), (-inf, 0.1, 4.0)),
        ((nan, 0.0, -0.5), NOTHING),
    ],
    ids=['no echo', 'too close', 'nothing'],
)
def test_a_range_at_or_past_its_limits_means_what_rep_117_says(distances, meaning):
    assert {echo(robot(), distance) for distance in distances} == {meaning}


def test_the_floor_says_nothing_and_hides_what_lies_beyond_it():
    converter = robot(xyz=(0.0, 0.0, 0.2), rpy=(0.0, 0.1, 0.0))
    assert echo(converter, 1.0)[0] == approx(cos(0.1))
    assert echo(converter, 2.0) == NOTHING
    assert echo(converter, inf)[::2] == (inf, approx(1.8, abs=0.01))


def test_a_ranger_whose_limits_are_both_zero_is_used_with_a_note():
    converter = robot()
    assert echo(converter, 7.5, limits=(0.0, 0.0)) == (7.5, 0.0, inf)
    assert {echo(converter, distance, limits=(0.0, 0.0)) for distance in (inf, -inf, 0.0)} == {NOTHING}
    (note,) = converter.log.notes
    assert 'sensors.sonar.max_range' in note and not converter.log.dropped
    converter = robot({'sensors.sonar.max_range': 5.0})
    assert echo(converter, 7.5, limits=(0.0, 0.0)) == (inf, 0.0, 5.0) and not converter.log.notes


def test_a_fixed_distance_ranger_says_near_or_far():
    converter = robot()
    assert [echo(converter, d, limits=(0.3, 0.3)) for d in (-inf, inf)] == [(-inf, 0.3, 0.3), (inf, 0.3, 0.3)]
    assert not converter.warnings
    assert echo(converter, 0.3, limits=(0.3, 0.3)) == NOTHING
    assert 'fixed-distance' in converter.log.notes[0]


def test_ranges_in_another_unit_than_their_limits_are_passed_on_but_markers_of_no_echo_are_not():
    converter = robot()
    assert {echo(converter, distance)[0] for distance in (255.0, 65.535) * 10} == {inf}
    assert [echo(converter, distance)[0] for distance in (150.0, 151.0, 152.0)] == [inf, 151.0, 152.0]
    assert 'sensors.sonar.scale' in converter.log.notes[0]
    sound = robot()
    assert [echo(sound, distance)[0] for distance in (1.0, *range(30, 40))] == [1.0] + [inf] * 10


def test_parameters_narrow_a_rangers_limits():
    converter = robot({'sensors.sonar.min_range': 0.4, 'sensors.sonar.max_range': 2.0})
    assert [echo(converter, d) for d in (-inf, 0.3, 1.0, 3.0)] == [
        NOTHING,
        NOTHING,
        (1.0, 0.1, 2.0),
        (inf, 0.1, 2.0),
    ]


def test_only_a_wall_bound_sensor_may_report_a_signed_distance():
    bound = robot({'sensors.sonar.wall': 'north'})
    for distance in (-1.5, 0.0):
        reading = bound.read_range(ranger(distance, limits=(-inf, inf)), 1.0)
        assert (reading.distance, reading.signed) == (distance, True)
    assert bound.read_range(ranger(-1.5), 1.0).distance == inf
    assert robot().read_range(ranger(-1.5, limits=(-9.0, 9.0)), 1.0).distance == inf


@pytest.mark.parametrize(('cone', 'expected'), [(30.0, radians(30.0)), (nan, 0.0), (-1.0, 0.0)])
def test_a_field_of_view_that_is_not_in_radians_is_mended_with_a_note(cone, expected):
    converter = robot()
    assert converter.read_range(ranger(1.0, cone=cone), 1.0).field_of_view == expected
    assert 'field_of_view' in converter.log.notes[0]
