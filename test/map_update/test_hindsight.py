"""What only the start of a drive showed is on the updated map, though the pose was not yet trusted there."""

from dataclasses import replace

import numpy as np
import pytest
from support.recordings import recording as skip_unless_present

from benchmarks.recordings import load, simulated
from benchmarks.tracks import DEFAULTS, starting_at
from kalman_localization.cli import main
from kalman_localization.localizer.localizer import Localizer
from kalman_localization.map_update.evidence import Evidence
from kalman_localization.map_update.hindsight import Hindsight
from kalman_localization.maps.load import load_map
from kalman_localization.maps.plan import Walls
from kalman_localization.models.readings import Odometry
from kalman_localization.parameters import Sensor
from kalman_localization.replay.run import Run
from kalman_localization.report.recorder import Recorder
from kalman_localization.simulation import scenarios
from kalman_localization.simulation.sensors import Lidar

FLAT = replace(scenarios.flat((Lidar(sweep=0.1),)), wheels=scenarios.WORN_WHEELS, duration=22.0)
CRATE = np.array([[0.3, 0.3, 1.1, 0.3], [1.1, 0.3, 1.1, 0.8], [1.1, 0.8, 0.3, 0.8], [0.3, 0.8, 0.3, 0.3]])


def changes(looks_back, late=0.0, source='pose'):
    """The localizer hears no scan until the robot has left the room with the crate."""
    drive = replace(
        simulated(replace(FLAT, plan=Walls(np.vstack([FLAT.plan.segments, CRATE])))), plan=FLAT.plan
    )
    parameters, recorder = (
        replace(DEFAULTS, sensors={'laser': Sensor(time_offset=-late)}),
        Recorder(FLAT.plan),
    )
    hindsight = Hindsight(parameters, drive.walls, recorder.evidence)
    run = Run(parameters, drive.walls, print, recorder, hindsight if looks_back else None)
    for reading in drive.readings:
        sent = reading if isinstance(reading, Odometry) else reading._replace(stamp=reading.stamp + late)
        if isinstance(sent, Odometry) and source == 'twist':
            sent = sent._replace(pose=(0.0, 0.0, 0.0))
        if reading.stamp < 118.0 and not isinstance(sent, Odometry):
            hindsight.add(sent)
        else:
            run.localizer.add(sent)
            run.step()
    return recorder.map_changes.changes


@pytest.mark.parametrize(('late', 'source'), [(0.0, 'pose'), (0.3, 'pose'), (0.0, 'twist')])
def test_a_crate_that_was_seen_only_before_the_pose_was_trusted(late, source):
    (crate,) = changes(looks_back=True, late=late, source=source)
    assert crate.kind == 'new'
    assert crate.centre == pytest.approx(0.7 + 0.55j, abs=0.2)


def test_it_takes_hindsight():
    assert not changes(looks_back=False)


def test_driving_back_into_a_loss_counts_only_what_was_certain():
    """The same stretch, once as the start of the bag and once after the pose had been trusted."""
    drive = simulated(FLAT)
    forward = Localizer(starting_at(drive.start), drive.walls)
    for reading in drive.readings:
        forward.add(reading)

    def views(was_trusted):
        evidence = Evidence(FLAT.plan)
        hindsight = Hindsight(DEFAULTS, drive.walls, evidence)
        if was_trusted:
            hindsight.look_back(forward.estimate, Localizer(DEFAULTS, drive.walls))
        for reading in drive.readings:
            hindsight.add(reading)
        hindsight.look_back(forward.estimate, forward)
        return evidence.views

    assert 0 < views(was_trusted=True) < views(was_trusted=False) - 10


@pytest.mark.long
def test_a_real_kidnap_draws_no_wall_across_the_corridor(tmp_path):
    bag, plan, start, _ = skip_unless_present('ist_carried')
    options = ['--out', str(tmp_path), '--no-report', '--updated-map', str(tmp_path / 'new.yaml')]
    assert main(['replay', str(bag), '--map', str(plan), '--initial-pose', *map(str, start), *options]) == 0
    before, after = load_map(plan), load_map(tmp_path / 'new.yaml')
    assert np.count_nonzero(before.occupied != after.occupied) * before.resolution < 1.0


@pytest.mark.long
def test_the_door_swings_of_an_architects_drawing_go():
    """The robot sets out in the doorway, a metre from where it is said to be."""
    skip_unless_present('uji_hall')
    hall = load('uji_hall')
    parameters, recorder = starting_at(hall.start), Recorder(hall.plan)
    run = Run(parameters, hall.walls, print, recorder, Hindsight(parameters, hall.walls, recorder.evidence))
    for reading in hall.readings:
        run.localizer.add(reading)
        run.step()
    (swings,) = (change for change in recorder.map_changes.changes if change.kind == 'gone')
    assert swings.centre == pytest.approx(-8.3 + 20.2j, abs=0.2)
    assert swings.size == pytest.approx((1.9, 1.0), abs=0.2)
