"""Absolute fixes, from a bag and from a caller."""

import csv
from math import nan
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support.bag_writing import ROOM, drive, fix, true_pose, write_bag

from kalman_localization import Localizer, load_map, read_bag
from kalman_localization.cli import main

TAGS = {'pose_topics': ['tag_pose']}
VARIANCES = (0.0025, 0.0025, 0.001)


@pytest.fixture
def room(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path('room.yaml').write_text(ROOM)
    return load_map('room.yaml')


def tagged(seconds=6.0, without=''):
    """The drive, with a fix of the true pose after every fifth odometry message."""
    ticks = 0
    for topic, message in drive(seconds):
        if topic != without:
            yield topic, message
        ticks += topic == '/odom'
        if topic == '/odom' and ticks % 5 == 0:
            yield '/tag_pose', fix(true_pose((ticks - 1) / 10), 100 + (ticks - 1) / 10)


def parked(room, **parameters):
    localizer = Localizer(room, (1.0, 2.0, 0.0), parameters)
    for stamp in (0.9, 1.0):
        localizer.add_odometry(stamp, (0, 0, 0))
    return localizer


def test_fixes_decide_which_way_round_the_symmetrical_room_is_but_only_if_named(room):
    bag = read_bag(write_bag(Path('bag'), tagged(12.0)))
    assert Localizer(room).run(bag).causes[-1] == 'ambiguous'
    track = Localizer(room, parameters=TAGS).run(bag)
    assert track.levels[-1] == 0 and track.poses[-1] == approx(true_pose(11.9), abs=0.02)


def test_replay_gives_the_same_rows_and_reports_the_source_with_its_one_wild_fix(room, capsys):
    messages = list(tagged())
    [message for topic, message in messages if topic == '/tag_pose'][6].pose.pose.position.x += 2.0
    bag = write_bag(Path('bag'), messages)
    options = '--map', 'room.yaml', '--initial-pose', '1.1', '2', '0', '--set', 'pose_topics=[/tag_pose]'
    assert main(['replay', 'bag', '--out', 'out', *options, '--updated-map', 'new.yaml']) == 0
    rows = csv.DictReader(Path('out/estimates.csv').read_text().splitlines())
    poses = np.array([[float(row[name]) for name in ('x', 'y', 'yaw')] for row in rows])
    assert Localizer(room, (1.1, 2, 0), TAGS).run(read_bag(bag)).poses == approx(poses, abs=1e-6)
    assert '/tag_pose (12)' in capsys.readouterr().out
    assert '<b>/tag_pose</b> <small>92% accepted' in Path('out/report.html').read_text()


def test_a_bag_with_fixes_and_no_ranges_is_followed_and_a_row_has_the_fix_of_its_stamp(room):
    bag = read_bag(write_bag(Path('bag'), tagged(without='/scan')))
    track = Localizer(room, (1.1, 2, 0), TAGS).run(bag)
    errors = np.abs(track.poses[:, 0] - [true_pose(tick / 10)[0] for tick in range(60)])
    assert errors[:4] == approx(0.1, abs=0.005) and errors[4:].max() < 0.04


def test_a_topic_of_fixes_that_the_bag_lacks_is_named(room, caplog):
    bag = read_bag(write_bag(Path('bag'), tagged(1.0)))
    Localizer(room, parameters={'pose_topics': 'tag_poses'}).run(bag)
    assert 'no topic tag_poses. The nearest is /tag_pose' in caplog.text


@pytest.mark.parametrize('covariance', [VARIANCES, np.diag(VARIANCES)])
def test_a_fix_is_weighed_against_the_estimate(room, covariance):
    localizer = parked(room)
    assert localizer.add_fix(1.0, (1.1, 2.0, 0.05), covariance)
    x, y, yaw = localizer.estimate.pose
    assert 1.05 < x < 1.1 and y == approx(2.0) and 0.025 < yaw < 0.05


def test_a_fix_without_a_heading_leaves_the_heading_alone(room):
    localizer = Localizer(room, (1.0, 2.0, 1.0))
    localizer.add_odometry(1.0, (0, 0, 0))
    assert localizer.add_fix(1.0, (1.1, 2.0), VARIANCES[:2], source='uwb')
    x, _, yaw = localizer.estimate.pose
    assert 1.05 < x < 1.1 and yaw == approx(1.0)


@pytest.mark.parametrize(
    ('pose', 'covariance', 'reason'),
    [
        ((nan, 2, 0), VARIANCES, 'bad fix'),
        ((1, 2, nan), VARIANCES, 'bad fix'),
        ((1, 2), (0.01, -0.01), 'bad fix covariance'),
    ],
)
def test_a_bad_fix_is_dropped(room, pose, covariance, reason):
    localizer = parked(room)
    assert localizer.add_fix(1.0, pose, covariance) is False and localizer.dropped == {reason: 1}
    assert localizer.estimate.pose == approx((1.0, 2.0, 0.0))


def test_a_covariance_of_the_wrong_size_raises_a_value_error(room):
    with pytest.raises(ValueError, match='must be a 2 x 2 matrix, or 2 variances'):
        parked(room).add_fix(1.0, (1, 2), np.eye(3))
