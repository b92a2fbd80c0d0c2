import sys
from argparse import ArgumentParser

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image
from support.map_files import link, model, write, write_grid, write_world

from kalman_localization.commands import map as map_command
from kalman_localization.errors import InputError
from kalman_localization.maps.plan import Grid
from kalman_localization.report.map_drawing import draw_plan


def run(*arguments):
    parser = ArgumentParser()
    map_command.add_arguments(parser)
    return map_command.run(parser.parse_args(map(str, arguments)))


def test_a_grid_is_described(tmp_path, capsys):
    assert run(write_grid(tmp_path, [[0, 205, 254, 254]], origin=[1, 2, np.pi / 2])) == 0
    text = capsys.readouterr().out
    assert '4 x 1 cells at 0.5 m' in text
    assert '1 occupied, 2 free, 1 unknown' in text
    assert 'x 0.50 to 1.00 m, y 2.00 to 4.00 m' in text


def test_a_world_is_described_at_the_given_height(tmp_path, capsys):
    high = model(None, '<pose>0 0 3 0 0 0</pose>')
    run(write_world(tmp_path, high + model(link('<mesh/>'), name='statue')), '--sensor-height', 3)
    text = capsys.readouterr().out
    assert '4 wall segments' in text and 'statue' in text


def test_a_long_list_of_names_is_cut(tmp_path, capsys):
    walls = ', '.join(f'{{name: w{i}, segment: [0, {i}, 1, {i}]}}' for i in range(40))
    run(write(tmp_path / 'walls.yaml', f'walls: [{walls}]'))
    assert 'Named walls: w0, w1, w2, w3, w4 and 35 more\n' in capsys.readouterr().out
    run(write_grid(tmp_path, **{f'k{i}': 0 for i in range(40)}))
    assert "'k4' and 35 more." in capsys.readouterr().out


def test_endless_lines_are_described_and_drawn(tmp_path, capsys):
    run(
        write(tmp_path / '$a_$.yaml', 'walls: [{name: north, line: [0, 1, -4]}]'),
        '--draw',
        tmp_path / 'w.png',
    )
    assert '0 wall segments and 1 endless line\n  Named walls: north' in capsys.readouterr().out
    with Image.open(tmp_path / 'w.png') as picture:
        assert picture.format == 'PNG'


def test_a_drawing_never_replaces_the_map(tmp_path):
    path = write_grid(tmp_path)
    before = (tmp_path / 'map.png').read_bytes()
    with pytest.raises(InputError, match="map's own image"):
        run(path, '--draw', tmp_path / 'map.png')
    with pytest.raises(InputError, match='cannot draw in that format'):
        run(path, '--draw', path)
    assert (tmp_path / 'map.png').read_bytes() == before


def test_nor_does_one_whose_name_begins_with_a_tilde(tmp_path, monkeypatch):
    monkeypatch.setenv('HOME', str(tmp_path))
    with pytest.raises(InputError, match="map's own image"):
        run(write_grid(tmp_path), '--draw=~/map.png')


def test_only_drawing_needs_matplotlib(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, 'matplotlib.figure', None)
    assert run(write_grid(tmp_path)) == 0
    with pytest.raises(InputError, match='needs Matplotlib'):
        run(write_grid(tmp_path), '--draw', tmp_path / 'drawn.png')


@pytest.mark.parametrize('most_pixels', [1000, 20])
def test_a_turned_grid_is_drawn_where_it_lies(most_pixels):
    occupied = np.zeros((60, 80), bool)
    occupied[10:20, 20:70] = occupied[10:50, 20:30] = True
    canvas = FigureCanvasAgg(Figure())
    axes = canvas.figure.subplots()
    draw_plan(axes, Grid(occupied, ~occupied, 0.1, (100.0, 200.0, np.pi / 2)), most_pixels)
    canvas.draw()
    red = np.asarray(canvas.buffer_rgba())[::-1, :, 0]
    x, y = axes.transData.transform([(98.5, 206.5), (95.5, 202.5), (96, 206)]).astype(int).T
    assert (red[y, x] < 128).tolist() == [True, True, False]
    assert axes.get_xlim() == pytest.approx((95, 99), abs=0.5)
