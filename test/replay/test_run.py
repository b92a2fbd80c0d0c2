from dataclasses import replace

import pytest

from kalman_localization.localizer.localizer import Localizer
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.readings import Odometry
from kalman_localization.replay.run import Run
from kalman_localization.settings.schema import build
from kalman_localization.simulation import scenarios
from kalman_localization.simulation.robot import readings_of, simulate
from kalman_localization.simulation.sensors import Lidar

FLAT = replace(scenarios.flat((*scenarios.BEAMS, Lidar(sweep=0.1))), duration=4.0)
WALLS = WallIndex(FLAT.plan)
START = {'initial_pose.x': FLAT.start[0], 'initial_pose.y': FLAT.start[1]}


def rows_of(readings, parameters):
    run, rows = Run(parameters, WALLS, print), []
    run.on_row = rows.append
    for reading in readings:
        run.localizer.add(reading)
        run.step()
    run.finish()
    return rows


@pytest.mark.parametrize('offset', [0.0, 0.07, -0.07])
def test_a_row_is_the_last_word_on_its_stamp_even_while_the_odometry_is_silent(offset):
    parameters = build(START | {'sensors.beam_left.time_offset': offset})
    readings = [r for r in readings_of(simulate(FLAT)) if not (isinstance(r, Odometry) and r.stamp > 102.0)]
    localizer, expected = Localizer(parameters, WALLS), {}
    for reading in readings:
        localizer.add(reading)
        expected[localizer.stamp] = localizer.estimate.pose, localizer.health
    assert max(expected) > 103.0
    assert {row.stamp: (row.estimate.pose, row.health) for row in rows_of(readings, parameters)} == expected


def test_a_row_is_worked_out_once_however_many_sensors_share_its_stamp(monkeypatch):
    asked, estimate = [], Localizer.estimate.fget
    monkeypatch.setattr(Localizer, 'estimate', property(lambda self: asked.append(1) or estimate(self)))
    rows = rows_of(readings_of(simulate(replace(FLAT, sensors=scenarios.BEAMS))), build(START))
    assert len(asked) == len(rows) == 81
