import json
import re
import sys
from argparse import ArgumentParser

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from kalman_localization import examples
from kalman_localization.commands import example as command
from kalman_localization.errors import InputError
from kalman_localization.examples.compare import compare
from kalman_localization.examples.two_walls import TwoWalls

PUBLISHED = [[[2.95, 0], [0, 2.95]], [[7.48, -0.79], [-0.79, 2.30]]]


@pytest.fixture
def example(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(line):
        parser = ArgumentParser()
        command.add_arguments(parser)
        assert command.run(parser.parse_args(line.split())) == 0
        return capsys.readouterr().out

    return run


def covariances(text):
    return [json.loads(matrix) for matrix in re.findall(r'\[\[.*\]\]', text)]


@pytest.mark.parametrize(('name', 'alarms'), [('two-walls', 0), ('wrong-model', 2)])
def test_the_published_covariances_are_printed(example, name, alarms):
    text = example(f'{name} --no-plot')
    assert_allclose(covariances(text), PUBLISHED, rtol=0, atol=0.011)
    assert text.count('shrink or hold') == 2
    assert text.count('the model is wrong') == alarms


def test_only_snis_shows_the_wrong_model():
    for seed in range(20):
        right, wrong = TwoWalls(seed=seed).solve(), TwoWalls(wrong_model=True, seed=seed).solve()
        assert_array_equal(right.covariances, wrong.covariances)
        assert right.lasting_breach is None
        assert wrong.lasting_breach <= 25


def test_options_change_the_noises_and_the_walls(example):
    text = example('two-walls --no-plot --walls 1 -6 1 2 --measurement-sigma 0.3 --process-sigma 0')
    normals = np.array([[1, -6], [1, 2]]) / np.sqrt([[37], [5]])
    information = np.eye(2) / 0.09 + 100 * normals.T @ normals / 0.09
    assert_allclose(covariances(text), [1e5 * np.linalg.inv(information)], atol=1e-3)


def test_parallel_walls_do_not_converge(example):
    assert 'do not all shrink' in example('two-walls --no-plot --walls 1 0 2 0')


def test_tracking_beats_its_measurements(example):
    measured, estimated = map(float, re.findall(r'positions +([\d.]+)', example('tracking --no-plot')))
    assert estimated < measured / 2


def test_the_filters_differ_only_on_the_non_linear_problem():
    linear, non_linear = compare(steps=50, seed=0, runs=10).values()
    assert_allclose([score.rmse for score in linear.values()], linear['KF'].rmse, rtol=0.05)
    assert non_linear['particle'].rmse < min(non_linear['KF'].rmse, non_linear['EKF'].rmse)
    assert non_linear['particle'].nees < 1.5 < non_linear['KF'].nees


@pytest.mark.parametrize('line', ['two-walls', 'wrong-model', 'tracking', 'compare --runs 1 --steps 5'])
def test_each_example_plots(example, line):
    pytest.importorskip('matplotlib')
    example(line)
    with Image.open(f'{line.split()[0]}.png') as picture:
        assert np.asarray(picture.convert('L')).std() > 10


def test_missing_matplotlib_is_explained(example, monkeypatch):
    monkeypatch.setitem(sys.modules, 'matplotlib.axes', None)
    monkeypatch.delitem(sys.modules, f'{examples.__name__}.plots', raising=False)
    monkeypatch.delattr(examples, 'plots', raising=False)
    with pytest.raises(InputError, match='pip install matplotlib'):
        example('tracking')


@pytest.mark.parametrize(
    ('options', 'message'), [('--walls 0 0 1 0', 'not a line'), ('--out a.txt', 'must end in')]
)
def test_unusable_options_are_refused(example, options, message):
    with pytest.raises(InputError, match=message):
        example(f'two-walls {options}')


@pytest.mark.parametrize('option', ['--measurement-sigma 0', '--process-sigma nan', '--steps 0', '--seed -1'])
def test_values_out_of_range_are_refused(example, capsys, option):
    with pytest.raises(SystemExit, match='2'):
        example(f'two-walls {option}')
    assert 'must be from' in capsys.readouterr().err
