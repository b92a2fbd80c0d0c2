"""Scans that repeat the last are only glanced at, and the first that differs is not."""

from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks.recordings import simulated
from benchmarks.tracks import starting_at
from kalman_localization.localizer.localizer import Localizer
from kalman_localization.maps.plan import Walls
from kalman_localization.models.readings import Scan
from kalman_localization.simulation import scenarios
from kalman_localization.simulation.sensors import Lidar


@cache
def parked():
    return simulated(replace(scenarios.flat((Lidar(rate=40.0),)), rate=40.0, route=(), duration=10.0))


def corrected_at(readings):
    localizer = Localizer(starting_at(parked().start), parked().walls)
    return np.array([correction.stamp for reading in readings for correction in localizer.add(reading)])


def test_a_parked_lidar_corrects_about_once_a_second():
    stamps = corrected_at(parked().readings)
    gaps = np.diff(stamps[stamps > 104.0])
    assert len(gaps) > 3
    assert 0.8 < gaps.min() <= gaps.max() < 1.0


def test_so_does_one_among_endless_walls():
    room = Walls(np.empty((0, 4)), ((1.0, 0.0, 0.0), (1.0, 0.0, -8.0), (0.0, 1.0, 0.0), (0.0, 1.0, -5.0)))
    drive = simulated(replace(scenarios.flat(), plan=room, route=(), duration=10.0))
    localizer = Localizer(starting_at(drive.start), drive.walls)
    stamps = [correction.stamp for reading in drive.readings for correction in localizer.add(reading)]
    assert 3 < sum(stamp > 104.0 for stamp in stamps) < 9


def test_a_change_is_taken_up_within_a_tenth_of_a_second():
    def blocked(reading):
        is_hit = isinstance(reading, Scan) and reading.stamp >= 106.3
        return (
            reading._replace(ranges=np.where(reading.angles > 0, 0.4, reading.ranges)) if is_hit else reading
        )

    stamps = corrected_at(map(blocked, parked().readings))
    assert np.diff(np.r_[106.3, stamps[stamps >= 106.3][:5]]).max() < 0.11
