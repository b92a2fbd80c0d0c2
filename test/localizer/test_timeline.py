"""Events are applied in the order of their stamps, whatever the order in which they come."""

from itertools import permutations
from typing import NamedTuple

from kalman_localization.localizer.ordering.odometry_track import Sample
from kalman_localization.localizer.tracking.timeline import Timeline
from kalman_localization.localizer.tracking.tracker import Event


class Log(NamedTuple):
    """In place of a belief: the readings that led to it."""

    sample: Sample
    readings: tuple = ()


class Logger:
    """In place of the tracker. The outcome of an event is what came before it."""

    def step(self, log, event):
        return Log(event.sample, (*log.readings, event.reading)), log.readings


def insert(timeline, stamp, reading=None):
    return timeline.insert(Event(Sample(stamp), reading or stamp), Logger())


def timeline_of(stamps):
    timeline = Timeline(Log(Sample(0.0)))
    for stamp in stamps:
        insert(timeline, stamp)
    return timeline


def test_every_order_of_arrival_ends_alike():
    assert {timeline_of(stamps).head for stamps in permutations((1, 2, 3, 4))} == {
        Log(Sample(4), (1, 2, 3, 4))
    }


def test_a_late_event_is_judged_by_what_came_before_its_stamp():
    assert insert(timeline_of((1, 2, 4)), 3) == [(1, 2)]


def test_equal_stamps_keep_their_order_of_arrival():
    timeline = timeline_of((2,))
    for reading in 'abc':
        insert(timeline, 1, reading)
    assert timeline.head.readings == ('a', 'b', 'c', 2)


def test_forgetting_keeps_what_a_reading_at_the_horizon_needs():
    timeline = timeline_of((1, 2, 3, 4))
    timeline.forget_before(2.5)
    assert timeline.start.stamp == 2
    insert(timeline, 2.5)
    assert timeline.head.readings == (1, 2, 2.5, 3, 4)


def test_forgetting_everything_keeps_the_head():
    timeline = timeline_of((1, 2))
    timeline.forget_before(100)
    insert(timeline, 101)
    assert timeline.head.readings == (1, 2, 101)


def test_a_flood_of_events_pushes_out_the_oldest():
    stamps = tuple(range(1, 5000))
    timeline = timeline_of(stamps)
    assert timeline.start.stamp > 1
    assert timeline.head.readings == stamps
