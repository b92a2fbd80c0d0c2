"""Readings are put on the odometry's clock."""

import pytest

from kalman_localization.localizer.ordering.sequencer import Sequencer
from kalman_localization.models.readings import Odometry, Range
from kalman_localization.parameters import Parameters

ZERO = (0.0, 0.0, 0.0)


class Bench:
    """A sequencer that has had 10 Hz odometry up to stamp 100, and what it has passed on since."""

    def __init__(self):
        self.passed = []
        self.sequencer = Sequencer(
            Parameters(history=1.5),
            lambda message: self.passed.append(('odometry', message.stamp)),
            lambda reading: self.passed.append(('range', reading.stamp)),
            lambda first: self.passed.append('restart'),
        )
        self.odometry(*ticks(99, 100))
        self.passed.clear()

    def odometry(self, *stamps):
        for stamp in stamps:
            self.sequencer.add_odometry(Odometry(stamp, ZERO, ZERO))

    def ranges(self, *stamps, frame='beam'):
        for stamp in stamps:
            self.sequencer.add_range(Range(stamp, frame, ZERO, 1.0, 0.0, 5.0))

    @property
    def dropped(self):
        return sum(self.sequencer.dropped.values())


def ticks(after, last):
    return [tenths / 10 for tenths in range(10 * after + 1, 10 * last + 1)]


@pytest.fixture
def bench():
    return Bench()


def test_a_late_range_is_passed_on_at_once(bench):
    bench.ranges(99.0)
    assert bench.passed == [('range', 99.0)]


def test_early_ranges_wait_for_the_odometry_that_covers_them(bench):
    bench.ranges(100.15, 100.08, 100.02)
    assert not bench.passed
    bench.odometry(100.1, 100.2)
    assert [stamp for _, stamp in bench.passed] == [100.1, 100.02, 100.08, 100.2, 100.15]


def test_repeated_and_overtaken_odometry_is_dropped(bench):
    bench.odometry(100.0, 100.2, 100.1, 100.3)
    assert bench.passed == [('odometry', 100.2), ('odometry', 100.3)]
    assert bench.dropped == 2


@pytest.mark.parametrize('stamp', [3.0, 1e9])
def test_one_wild_odometry_stamp_is_dropped(bench, stamp):
    bench.odometry(stamp, 100.1)
    assert bench.passed == [('odometry', 100.1)]
    assert bench.dropped == 1


def test_time_that_leaps_ahead_is_followed(bench):
    bench.odometry(500.0, 500.1)
    assert bench.passed == [('odometry', 500.0), ('odometry', 500.1)]


def test_time_that_goes_back_is_a_restart_that_loses_no_reading(bench):
    bench.odometry(50.0)
    bench.ranges(50.0)
    bench.odometry(50.1)
    assert bench.passed == ['restart', ('odometry', 50.0), ('range', 50.0), ('odometry', 50.1)]
    assert bench.sequencer.now == 50.1


@pytest.mark.parametrize('offset', [-7.0, 7.0])
def test_another_clock_is_measured_until_it_is_put_right(bench, offset):
    for stamp in ticks(100, 103):
        bench.ranges(stamp + offset)
        bench.odometry(stamp)
    assert bench.sequencer.sensors['beam'].offset == pytest.approx(offset, abs=0.11)
    assert bench.passed == [('odometry', stamp) for stamp in ticks(100, 103)]
    assert bench.dropped == 30
    bench.ranges(103.0)
    assert bench.sequencer.sensors['beam'].offset is None
    assert bench.passed[-1] == ('range', 103.0)


def test_ranges_keep_the_time_while_odometry_is_silent(bench):
    bench.ranges(*ticks(100, 106))
    assert (bench.sequencer.odometry_silent, bench.sequencer.now) == (True, 106.0)
    assert bench.passed == [('range', stamp) for stamp in ticks(100, 106)]
    bench.odometry(106.1)
    assert (bench.sequencer.odometry_silent, bench.sequencer.now) == (False, 106.1)


def test_one_wild_range_stamp_is_not_a_silence(bench):
    bench.ranges(100.0, 1e9)
    assert (bench.sequencer.odometry_silent, bench.sequencer.now) == (False, 100.0)


def test_endless_new_frames_are_dropped_and_counted(bench):
    for number in range(2000):
        bench.ranges(100.0, frame=f'beam_{number}')
    assert len(bench.sequencer.sensors) == len(bench.passed) == 2000 - bench.dropped < 2000
