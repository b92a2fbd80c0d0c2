import csv

import pytest

from kalman_localization.localizer.outputs import Health, Level
from kalman_localization.replay.run import Row
from kalman_localization.replay.tables import BATCH, Tables


def written(folder, stamps, cause=''):
    with Tables(folder) as tables:
        for stamp in stamps:
            tables.add(Row(0, stamp, None, Health(Level.WARN, cause, '', 1.0, 2.0)))
    with open(folder / 'estimates.csv', newline='', encoding='utf-8') as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ('frame', 'cell'),
    [('a,=1+1', 'a,=1+1'), ('a",=1+1', 'a",=1+1'), ('a\r\n=1+1', 'a\\r\\n=1+1'), ('雷达', '雷达')],
)
def test_a_frame_id_stays_in_its_cell(tmp_path, frame, cell):
    (row,) = written(tmp_path, [1.0], f'sensor:{frame}')
    assert (row['cause'], len(row)) == (f'sensor:{cell}', 12)


@pytest.mark.parametrize('count', [1, BATCH, BATCH + 1])
def test_every_row_is_written_to_the_file_of_its_own_restart(tmp_path, count):
    with Tables(tmp_path) as tables:
        for stamp in range(2 * count):
            tables.add(Row(stamp // count, stamp, None, Health(Level.WARN, '', '', 1.0, 2.0)))
    for name, first in (('estimates.csv', 0), ('estimates.restart1.csv', count)):
        rows = csv.DictReader((tmp_path / name).read_text().splitlines())
        assert [float(row['stamp']) for row in rows] == list(range(first, first + count))


def test_stamps_a_hair_apart_stay_apart(tmp_path):
    stamps = [1.7e9, 1.7e9 + 3e-7]
    assert [float(row['stamp']) for row in written(tmp_path, stamps)] == stamps
