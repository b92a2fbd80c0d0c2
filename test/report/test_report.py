import re
from html.parser import HTMLParser

import numpy as np
import pytest

from kalman_localization.commands.summary import print_summary
from kalman_localization.evaluation.history import MAX_INCIDENTS, History
from kalman_localization.evaluation.scoring import Scorer
from kalman_localization.evaluation.verdict import judge
from kalman_localization.localizer.outputs import Calibration, Correction, Estimate, Health, Level
from kalman_localization.maps.plan import Walls
from kalman_localization.report.charts import alarm_figure
from kalman_localization.report.map_picture import map_figure
from kalman_localization.report.page import write_report
from kalman_localization.report.recorder import Recorder

PLAN = Walls(np.array([[0.0, 0.0, 8.0, 0.0]]))
OK = Health(Level.OK, '', 'All is well.', 1.0, 10.0)
OCCLUDED = Health(Level.WARN, 'occluded', 'Look for a crowd.', 12.0, 10.0)
LOST = Health(Level.ERROR, 'lost', 'Check the map.', 99.0, 10.0)
UNCONFIRMED = Health(Level.WARN, 'starting', 'Drive on.', 0.0, 1.0)
STARTING = Health(Level.ERROR, 'starting', 'Wait.', 0.0, 1.0)


def recorded(*stretches, **options):
    """Each stretch is a health and its length in seconds, with one row a second."""
    recorder = Recorder(history=History(**options))
    for stamp, health in enumerate(health for health, seconds in stretches for _ in range(seconds)):
        pose = (stamp / 10, 1.0, 0.0)
        recorder.add(
            stamp, None if health is STARTING else Estimate(stamp, pose, 0.01 * np.eye(3), pose), health
        )
    return recorder


@pytest.mark.parametrize(
    ('stretches', 'level', 'words'),
    [
        ([(OK, 99), (OCCLUDED, 1), (OK, 1)], Level.OK, 'Localized. The health was OK for 99.0%'),
        ([(STARTING, 5), (OK, 20)], Level.OK, 'Localized. It found its place after 5.0 s'),
        ([(OCCLUDED, 10), (OK, 11)], Level.WARN, 'warnings for 50% .* Look for a crowd'),
        ([(STARTING, 9), (OK, 9), (LOST, 3), (OK, 9)], Level.WARN, 'except for 3.0 s.*lost.*18.0 to 21.0 s'),
        ([(OCCLUDED, 9)], Level.WARN, 'In doubt throughout.*occluded'),
        ([(OK, 20), (LOST, 2)], Level.ERROR, 'at the end.*Check the map'),
        ([(OK, 2), (LOST, 9)], Level.ERROR, 'Not localized for 80%'),
        ([(STARTING, 2), (LOST, 9)], Level.ERROR, 'Never localized.*lost'),
        ([(UNCONFIRMED, 20), (OK, 20)], Level.OK, 'Localized. It found its place after 20.0 s'),
        ([(UNCONFIRMED, 5), (LOST, 3), (OK, 20)], Level.OK, 'Localized. It found its place after 8.0 s'),
        ([(UNCONFIRMED, 9)], Level.WARN, 'Never confirmed.*Drive on'),
        ([(UNCONFIRMED, 9), (LOST, 2)], Level.ERROR, 'Never localized.*lost'),
        ([], Level.ERROR, 'Nothing'),
    ],
)
def test_the_verdict(stretches, level, words):
    verdict = judge(recorded(*stretches).history)
    assert verdict.level == level
    assert re.search(words, f'{verdict.headline}. {verdict.reason}')


@pytest.mark.parametrize(
    ('off', 'level', 'headline'),
    [
        (range(30), Level.OK, 'Localized'),
        (range(50, 52), Level.WARN, 'Drove 0.2 m on a wrong pose'),
        (range(50, 70), Level.ERROR, 'Drove 2.0 m on a wrong pose'),
    ],
)
def test_a_reference_overrules_the_health_only_where_that_trusted_a_wrong_pose(off, level, headline):
    scorer = Scorer(np.array([(stamp, 0.0, stamp / 10, 0.0) for stamp in range(100)]))
    for stamp in range(100):
        pose = (2.0 * (stamp in off), stamp / 10, 0.0)
        scorer.add(Estimate(stamp, pose, np.eye(3), pose), usable=stamp >= 30)
    verdict = judge(recorded((STARTING, 30), (OK, 70)).history, scorer.score())
    assert (verdict.level, verdict.headline) == (level, headline)


@pytest.mark.parametrize(
    ('second', 'words'),
    [(UNCONFIRMED, 'The given pose was confirmed after 8.0 s'), (LOST, 'found its place')],
)
def test_a_given_pose_is_confirmed_unless_it_was_ruled_out(second, words):
    history = recorded((UNCONFIRMED, 5), (second, 3), (OK, 20), start=40.0, pose_given=True).history
    assert words in judge(history).reason


def test_the_first_chart_is_snis_and_the_next_the_true_error_in_seconds_into_the_bag(tmp_path):
    recorder = recorded((OK, 5), (LOST, 3), (OK, 3), start=40.0)
    recorder.add_reference(10.0, (1.0, 3.0, 0.0))
    snis, error, _ = alarm_figure(recorder).axes
    assert [line.get_ydata().max() for line in snis.lines] == [99.0, 10.0] and snis.get_xlim() == (40.0, 50.0)
    assert error.lines[0].get_xydata().tolist() == [[50.0, 2.0]]
    write_report(tmp_path / 'report.html', recorder, PLAN, 'run')
    assert re.search('<img alt="(.*?)"', (tmp_path / 'report.html').read_text())[1].startswith('SNIS')
    assert '45.0\N{EN DASH}48.0' in Page(tmp_path / 'report.html').text


def test_a_long_run_is_thinned_without_hiding_its_one_error():
    flicker = [(OCCLUDED, 1), (OK, 9)] * 1000
    recorder = recorded(*flicker, (OK, 3), (LOST, 1), *flicker)
    samples, history = recorder.samples.items, recorder.history
    assert 2000 <= len(samples) <= 4000 and samples[-1].time == history.time
    assert [sample.snis for sample in samples if sample.level == Level.ERROR] == [99.0]
    assert (len(history.incidents), history.incident_count) == (MAX_INCIDENTS, 2001)
    assert [(i.start, i.end) for i in history.incidents if i.cause == 'lost'] == [(10003, 10004)]


def test_time_runs_on_where_stamps_go_back():
    recorder = Recorder()
    for stamp in (160.0, 170.0, 160.0, 165.0):
        recorder.add(stamp, None, OK)
    assert (recorder.history.time, recorder.history.restarts) == (15.0, 1)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ''
        self.feed(path.read_text(encoding='utf-8'))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ('src', 'href')]

    def handle_data(self, data):
        self.text += data


@pytest.mark.filterwarnings('error')
def test_the_page_is_self_contained_and_text_from_a_bag_stays_text(tmp_path):
    name = '<blink a="$\\x$">雷达&amp;'
    recorder = recorded((OK, 5), (Health(Level.WARN, f'sensor:{name}', f'Check {name}.', 20.0, 10.0), 5))
    recorder.add_correction(
        Correction(9.0, name, 1.0, 1, 0.0, 0.02, True, 0j, np.array([1j]), np.array([True]))
    )
    recorder.add_calibration(Calibration(1.04, 1.0, 0.0, 0.04, 0.04))
    recorder.add_reference(9.0, (0.9, 1.1, 0.0))
    write_report(tmp_path / 'report.html', recorder, PLAN, name, [name])
    page = Page(tmp_path / 'report.html')
    assert not {'blink', 'script', 'link'} & set(page.tags)
    assert len(page.links) == 4 and all(link.startswith('data:image/png') for link in page.links)
    for words in (f'sensor:{name}', f'Check {name}.', '100% accepted, +2.0', '1.040', '5.0\N{EN DASH}9.0'):
        assert words in page.text


@pytest.mark.filterwarnings('error')
@pytest.mark.parametrize('stretches', [[], [(STARTING, 3)], [(OK, 1)]])
def test_a_run_with_next_to_nothing_in_it_still_has_a_page(tmp_path, stretches):
    recorder = recorded(*stretches)
    write_report(tmp_path / 'report.html', recorder, PLAN, 'short')
    assert judge(recorder.history).headline in Page(tmp_path / 'report.html').text


def test_the_page_and_the_summary_give_each_alarms_last_message_and_the_notes(tmp_path, capsys):
    first, last = (Health(Level.WARN, 'sensor:laser', said, 20.0, 10.0) for said in ('Misfit.', 'Turn it.'))
    recorder = recorded((OK, 5), (first, 9), (last, 1), (OCCLUDED, 2), (LOST, 9), (OK, 5))
    for share in (20, 35):
        recorder.history.add_notes([f'{share}% of what {frame} sees is clutter.' for frame in ('r1', 'r2')])
    write_report(tmp_path / 'report.html', recorder, PLAN, 'run')
    print_summary(recorder.history, None, None, {})
    for text in (Page(tmp_path / 'report.html').text, capsys.readouterr().out):
        for words in ('Turn it.', OCCLUDED.message, LOST.message, '35% of what r1', '35% of what r2'):
            assert words in text
        assert 'Misfit.' not in text and '20% of' not in text


def test_a_lost_robot_neither_covers_the_map_with_ellipses_nor_shrinks_it():
    recorder = recorded((OK, 20))
    for stamp in range(20, 60):
        pose = (10.0 * stamp, 1.0, 0.0)
        recorder.add(stamp, Estimate(stamp, pose, 25.0 * np.eye(3), pose), LOST)
    figure = map_figure(recorder, PLAN)
    (axes,) = figure.axes
    assert np.ptp(axes.get_xlim()) < 9.0
    assert len(axes.patches) == 20 and max(ellipse.width for ellipse in axes.patches) < 1.0
    assert axes.get_position().width * axes.get_position().height > 0.65
