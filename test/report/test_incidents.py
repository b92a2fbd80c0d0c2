"""The pictures that show why a run failed."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support.bag_writing import ROOM, drive, write_bag

from kalman_localization.cli import main
from kalman_localization.localizer.outputs import Estimate, Health, Level, Rival
from kalman_localization.maps.plan import Grid, Walls
from kalman_localization.models.readings import Odometry, Range, Scan
from kalman_localization.report import page
from kalman_localization.report.incident_log import MAX_PICTURES
from kalman_localization.report.incident_picture import incident_figure
from kalman_localization.report.map_drawing import draw_square
from kalman_localization.report.recorder import Recorder
from kalman_localization.report.style import new_figure
from kalman_localization.settings.schema import build

PLAN = Walls(np.array([[0.0, 0.0, 8.0, 0.0]]))
OK = Health(Level.OK, '', '', 1.0, 10.0)
LOST = Health(Level.ERROR, 'lost', 'Check the map.', 99.0, 10.0)
NO_RANGES = LOST._replace(cause='no_ranges')
ZERO = (0.0, 0.0, 0.0)
PARAMETERS = build({'sensors.sonar.scale': 0.01})


def step(recorder, stamp, health, pose, *readings, hypotheses=()):
    """Odometry goes along x at 1 m/s."""
    odometry = (float(stamp), 0.0, 0.0)
    for reading in (*readings, Odometry(stamp, odometry, ZERO)):
        recorder.incident_log.add_reading(reading, PARAMETERS)
    recorder.add(stamp, Estimate(stamp, pose, np.eye(3), odometry), health, lambda: hypotheses)


def ahead(stamp, metres):
    return Scan(stamp, 'laser', (0.5, 0.0, 0.0), np.zeros(1), np.array([metres]), None, 10.0)


def rivals(*weights):
    return [Rival(weight, (5.0 * k, 3.0, 0.0), np.eye(3)) for k, weight in enumerate(weights)]


def kidnap():
    recorder = Recorder()
    step(recorder, 0, OK, ZERO)
    step(recorder, 1, LOST, (1.0, 0.0, 0.0), ahead(0.5, 2.0), hypotheses=rivals(1.0))
    step(recorder, 2, LOST, (2.0, 0.0, 0.0), hypotheses=rivals(0.4, 0.6))
    step(recorder, 3, LOST, (3.0, 0.0, 0.0), hypotheses=rivals(0.1, 0.9))
    step(recorder, 4, OK, (20.0, 5.0, np.pi / 2), ahead(4.0, 3.0))
    step(recorder, 5, OK, (20.0, 6.0, np.pi / 2), ahead(5.0, 2.0))
    (record,) = recorder.incident_log.records()
    return record


def test_a_record_has_the_beams_at_both_ends_and_the_most_even_hypotheses():
    record = kidnap()
    assert (record.first.time, record.hypotheses_at, record.last.time) == (1.0, 2.0, 4.0)
    assert (record.first.origins, record.first.ends) == (approx([1.0]), approx([3.0]))
    assert record.last.ends == approx([20 + 8.5j])
    assert [hypothesis.weight for hypothesis in record.hypotheses] == [0.6, 0.4]


@pytest.mark.filterwarnings('error')
def test_the_picture_holds_the_beams_and_every_hypothesis():
    def holds(axes, *points):
        return all(axes.viewLim.contains(*point) for point in points)

    began, between, ended = incident_figure(kidnap(), PLAN).axes
    assert holds(began, (1, 0), (3, 0)) and holds(ended, (20, 5), (20, 8.5)) and not holds(began, (20, 5))
    assert holds(between, (1, 0), (20, 5), (0, 3), (5, 3))
    assert {'60%', '40%'} < {text.get_text() for text in between.texts}


def test_a_range_sensor_shows_its_earlier_echoes_and_a_silent_lidar_nothing():
    recorder = Recorder()
    step(recorder, 0, OK, ZERO, ahead(0.0, 2.0))
    for stamp in range(1, 13):
        sonar = Range(stamp, 'sonar', (0.0, 0.0, np.pi / 2), 200.0, 0.3, np.inf)
        step(recorder, stamp, LOST if stamp == 12 else OK, (stamp, 0.0, 0.0), sonar)
    (record,) = recorder.incident_log.records()
    assert record.first.ends == approx([12 + 2j])
    assert record.first.earlier_ends == approx(np.arange(1, 13) + 2j)


def test_the_page_is_bounded_and_a_common_fault_does_not_crowd_out_a_rare_one(tmp_path):
    recorder = Recorder()
    for stamp, health in enumerate([OK, LOST, *([OK] * 4 + [NO_RANGES] * 3) * 100]):
        step(recorder, stamp, health, ZERO, ahead(stamp, 1.0))
    causes = [record.incident.cause for record in recorder.incident_log.records()]
    assert causes == ['lost'] + ['no_ranges'] * (MAX_PICTURES - 1)
    page.write_report(tmp_path / 'report.html', recorder, PLAN, 'run')
    assert (tmp_path / 'report.html').read_text().count('<figure>') == MAX_PICTURES


@pytest.mark.parametrize(('centre', 'shade'), [(10 - 3j, 255), (5 + 7j, 40), (100j, 222)])
def test_a_square_of_a_turned_grid_shows_what_is_there(centre, shade):
    occupied = np.zeros((400, 400), bool)
    occupied[190:210, 230:250] = True
    figure = new_figure(1.0, 1.0)
    draw_square(
        figure.add_axes((0, 0, 1, 1)), Grid(occupied, ~occupied, 0.05, (15.0, -5.0, np.pi / 2)), centre, 2.0
    )
    figure.canvas.draw()
    assert np.asarray(figure.canvas.buffer_rgba())[80, 80, 0] == shade


def test_a_replay_with_no_start_in_a_symmetrical_room_shows_both_places(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path('room.yaml').write_text(ROOM)
    write_bag(Path('bag'), drive(6.0))
    drawn = []
    monkeypatch.setattr(
        page, 'incident_figure', lambda *given: drawn.append(given[0]) or incident_figure(*given)
    )
    assert main(['replay', 'bag', '--map', 'room.yaml', '--out', 'out']) == 0
    record = max(drawn, key=lambda record: record.last.time)
    one, other = (complex(*hypothesis.pose[:2]) for hypothesis in record.hypotheses[:2])
    assert one + other == approx(8 + 5j, abs=0.2)
    x, y = record.last.ends.real, record.last.ends.imag
    assert len(x) == 90 and np.abs([x, x - 8, y, y - 5]).min(axis=0).max() < 0.1
