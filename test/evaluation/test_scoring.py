from math import pi

import numpy as np
import pytest
from pytest import approx

from kalman_localization.errors import InputError
from kalman_localization.evaluation.scoring import Scorer, read_tum
from kalman_localization.localizer.outputs import Estimate

CLEAN = '1.5 0.001 2 0 0 0 0 1\n2.5 -3.25 4 0 0 0 1 0\n'


@pytest.mark.parametrize(
    'content',
    [
        CLEAN.encode(),
        CLEAN.replace('\n', '\r\n').encode('utf-8-sig'),
        CLEAN.replace(' ', '\t').encode('utf-16'),
        CLEAN.replace('0.001', '1e-3').encode(),
        CLEAN.replace(' ', ', ').encode(),
        CLEAN.replace(' ', ';').replace('.', ',').encode(),
        f'# étage 1\n\n{CLEAN}\n'.encode('cp1252'),
        f'stamp,x,y,z,qx,qy,qz,qw\n{CLEAN.replace(" ", ",")},,,,,,,\n'.encode(),
        '\n'.join(reversed(CLEAN.splitlines())).encode(),
    ],
)
def test_a_reference_is_read_as_people_save_it(tmp_path, content):
    (tmp_path / 'a.tum').write_bytes(content)
    assert read_tum(tmp_path / 'a.tum') == approx(np.array([[1.5, 0.001, 2, 0], [2.5, -3.25, 4, pi]]))


@pytest.mark.parametrize(
    ('text', 'cause'),
    [
        ('# nothing\n', 'no pose'),
        (CLEAN + '3 1 2', 'line 3: it has 3 values'),
        (CLEAN + '3 nan 2 0 0 0 0 1', "line 3: 'nan'"),
        (CLEAN + '3 1 2 0 0 0 0 0', 'line 3: .*quaternion'),
        ('noon 1 2 0 0 0 0 1\n' + CLEAN, "line 1: 'noon'"),
    ],
)
def test_a_bad_reference_is_refused_with_its_line(tmp_path, text, cause):
    (tmp_path / 'a.tum').write_text(text)
    with pytest.raises(InputError, match=f'a.tum.*{cause}'):
        read_tum(tmp_path / 'a.tum')


def scored(reference, poses):
    scorer = Scorer(np.array(reference, float))
    for stamp, *pose in poses:
        scorer.add(Estimate(stamp, tuple(pose), 0.01 * np.eye(3), (0.0, 0.0, 0.0)))
    return scorer.score()


def test_estimates_are_interpolated_to_the_reference_across_the_wrap_of_the_heading():
    score = scored(
        [[0, 9, 9, 0], [1.5, 1, 0.1, pi], [2, 2, 0.7, -3.1], [9, 9, 9, 0]], [(1, 0, 0, 3.1), (2, 2, 0, -3.1)]
    )
    assert tuple(score) == approx((2, 0.5, 0.4, 0.7, 0.5, 0.0, 0.5, 0.5, 0.5 * np.hypot(1, 0.6), 0.5))


def test_each_pass_of_a_looped_bag_is_scored():
    assert scored([[1.5, 0, 0, 0]], [(1, 0, 0, 0), (2, 0, 0, 0)] * 2).count == 2


def test_a_reference_of_another_time_gives_no_score():
    assert scored([[50, 0, 0, 0]], [(1, 0, 0, 0), (2, 0, 0, 0)]) is None


def test_only_driving_on_a_usable_wrong_pose_counts_as_astray():
    """It is carried 12 m, drives 3 m unawares and 2 m at ERROR, and is then found again."""
    truth = [0, 1, 13, 14, 15, 16, 17, 18, 19, 20]
    believed = [0, 1, 1, 2, 3, 4, 5, 6, 19, 20]
    scorer = Scorer(np.array([(stamp, x, 0.0, 0.0) for stamp, x in enumerate(truth)]))
    for stamp, x in enumerate(believed):
        scorer.add(Estimate(stamp, (x, 0.0, 0.0), np.eye(3), (0.0, 0.0, 0.0)), usable=stamp not in (6, 7))
    score = scorer.score()
    assert score.metres_astray == approx(3.0)
    assert (score.rmse, score.usable_rmse) == approx((12 * np.sqrt(6 / 10), 12 * np.sqrt(4 / 7)))
