"""The file of the saved pose. Needs no ROS."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from kalman_localization.errors import InputError
from kalman_localization.localizer.outputs import Calibration
from kalman_localization.maps.plan import Grid, Walls
from kalman_localization.ros import saved_pose

FIRST_FORMAT = Path(__file__).parent / 'fixtures/saved_pose_format_1.yaml'
ROOM = Walls(np.array([[0, 0, 8, 0], [8, 0, 8, 5], [8, 5, 0, 5], [0, 5, 0, 0]], float))
SAVED = saved_pose.SavedPose(
    (1.5, 2.0, 0.0),
    np.diag([4e-4, 9e-4, 1e-5]),
    (20.0, 10.0, 0.0),
    (0.8, 0.0, 0.0),
    Calibration(1.02, 0.97, 0.004, 0.03, 0.05),
    saved_pose.fingerprint(ROOM),
)


def test_the_first_format_is_read_and_what_is_written_is_read_back(tmp_path):
    saved_pose.write(tmp_path / 'new/pose.yaml', SAVED)
    for path in (FIRST_FORMAT, tmp_path / 'new/pose.yaml'):
        np.testing.assert_equal(tuple(saved_pose.read(path, ROOM)), tuple(SAVED))
    assert [file.name for file in (tmp_path / 'new').iterdir()] == ['pose.yaml']


def test_a_file_that_is_cut_off_anywhere_is_refused(tmp_path):
    whole = FIRST_FORMAT.read_text().rstrip()
    for length in range(len(whole)):
        (tmp_path / 'pose.yaml').write_text(whole[:length])
        with pytest.raises(InputError, match=r'pose\.yaml') as refusal:
            saved_pose.read(tmp_path / 'pose.yaml', ROOM)
        assert 'another map' not in str(refusal.value)


@pytest.mark.parametrize(
    ('old', 'new', 'cause'),
    [
        ('format: 1', 'format: 2', 'its format is 2'),
        ('format: 1', 'x: 1', 'gives no format'),
        ('[1.5,', '[.nan,', 'line 2: pose must be a list of 3 numbers'),
        ('[1.5,', '[1,5,', 'line 2: pose must be'),
        ('1.02', '102', 'distance_scale is 102'),
        (SAVED.map[-16:], 16 * '0', 'another map'),
    ],
)
def test_a_file_that_is_not_right_is_refused_with_the_cause(tmp_path, old, new, cause):
    (tmp_path / 'pose.yaml').write_text(FIRST_FORMAT.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        saved_pose.read(tmp_path / 'pose.yaml', ROOM)


def test_a_grid_is_known_by_its_walls_and_its_place_whether_from_a_file_or_a_topic():
    grid = Grid(np.eye(8, dtype=bool), ~np.eye(8, dtype=bool), 0.05, (-1.2, 3.4, 0.0))
    changes = {'resolution': float(np.float32(0.05))}, {'origin': (-1.1, 3.4, 0.0)}, {'occupied': grid.free}
    same = [
        saved_pose.fingerprint(replace(grid, **change)) == saved_pose.fingerprint(grid) for change in changes
    ]
    assert same == [True, False, False]


def test_odometry_that_ran_on_adds_its_motion_and_one_that_restarted_widens_the_pose():
    pose, covariance = SAVED.resumed((20.6, 10.0, 0.0), (20.7, 10.0, 0.1))
    assert pose == approx((2.2, 2.0, 0.1)) and covariance[0, 0] < 0.05**2
    pose, covariance = SAVED.resumed((0.0, 0.0, 0.0), (0.1, 0.0, 0.0))
    assert pose == approx((2.0, 2.0, 0.0)) and covariance.diagonal() == approx(3 * [0.4**2], abs=0.01)
