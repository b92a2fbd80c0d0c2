from pathlib import Path

import numpy as np
import pytest
from support.map_files import refusal, write

from kalman_localization.maps.load import load_map

FIRST_FORMAT = Path(__file__).parent / 'fixtures' / 'walls_format_1.yaml'


def test_the_first_format_still_loads():
    walls = load_map(FIRST_FORMAT)
    assert walls.segments.tolist() == [[0, 0, 5, 0], [5, 0, 5, 4], [0.001, -2.5, 0.5, 3]]
    np.testing.assert_allclose(walls.lines, [np.array([1, -6, 0]) / 37**0.5, [0, 1, -4]])
    assert list(walls.named) == ['slope', 'east', '7']
    assert walls.named['slope'] == walls.lines[0]
    assert walls.named['east'] == (-1, 0, 5)


def test_a_list_saved_on_windows_gives_the_same_walls(tmp_path):
    path = tmp_path / 'étage 1.YML'
    path.write_bytes(FIRST_FORMAT.read_text().replace('  ', '\t').replace('\n', '\r\n').encode('utf-16'))
    walls, clean = load_map(path), load_map(FIRST_FORMAT)
    assert (walls.segments.tolist(), walls.named) == (clean.segments.tolist(), clean.named)


def test_lines_alone_are_a_map(tmp_path):
    assert load_map(write(tmp_path / 'w.yaml', 'walls: [line: [1, 0, 0]]')).segments.shape == (0, 4)


@pytest.mark.parametrize(
    ('entry', 'cause'),
    [
        ('segmnet: [0, 0, 1, 1]', "unknown key 'segmnet'. Did you mean 'segment'?"),
        ('{segment: [0, 0, 1, 1], thickness: 1}', "unknown key 'thickness'"),
        ('[0, 0, 1, 1]', 'each wall needs either'),
        ('name: b', 'each wall needs either'),
        ('{segment: [0, 0, 1, 1], line: [1, 0, 0]}', 'each wall needs either'),
        ('segment: [0, 0, 1]', 'needs [x1, y1, x2, y2], not [0, 0, 1]'),
        ('segment: [0,5, 0, 1, 1]', 'Write decimals with a point'),
        ('segment: [0, 0, 1m, 1]', "'1m' is not a number"),
        ('segment: [0, 0, true, 1]', 'True is not a number'),
        ('segment: [0, 0, .nan, 1]', 'nan is not a finite number'),
        ('segment: [0, 0, inf, 1]', 'inf is not a finite number'),
        ('segment: [0, 0, 1e30, 1]', '1e+30 is not a finite number within'),
        ('segment: [2, 1, 2, 1]', 'zero length, as both ends are at (2, 1)'),
        ('line: [0, 0, 1]', 'a and b are both 0'),
        ('line: [1e-300, 0, 1]', 'm from the origin'),
        ('{name: a, line: [1, 0, 0]}', "already named 'a'"),
        ('{name: no, line: [1, 0, 0]}', 'in quotes'),
    ],
)
def test_a_bad_wall_gets_file_line_and_cause(tmp_path, entry, cause):
    path = write(tmp_path / 'w.yaml', f'walls:\n  - {{name: a, segment: [0, 0, 1, 0]}}\n  - {entry}\n')
    message = refusal(path)
    assert message.startswith(f'{path}, line 3: ')
    assert cause in message


@pytest.mark.parametrize(
    ('text', 'cause'),
    [
        ('', 'the file is empty'),
        ('walls: []', 'at least one'),
        ('wall: [line: [1, 0, 0]]', "Did you mean 'walls'?"),
        ('- segment: [0, 0, 1, 0]', 'this is not a map'),
        ('walls: [line: [1, 0, 0]]\nunits: mm', "line 2: unknown key 'units'"),
        ('walls: [segment: [0, 0, 1, 0], segment: [0, 0, 0, 52000]]', 'furthest ends at (0, 52000)'),
        pytest.param('walls:\n' + '- line: [1, 0, 0]\n' * 65, 'limit of 64', id='many lines'),
    ],
)
def test_a_bad_list_is_refused(tmp_path, text, cause):
    assert cause in refusal(write(tmp_path / 'w.yaml', text))
