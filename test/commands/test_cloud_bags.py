"""Bags of point clouds, through the command line."""

import csv
from pathlib import Path

import pytest
from pytest import approx
from support.bag_writing import (
    ROOM,
    ROOM_START,
    cloud,
    drive,
    true_pose,
    with_clouds,
    without_mounts,
    write_bag,
)

from kalman_localization.cli import main


@pytest.fixture
def replay(tmp_path, monkeypatch, capsys):
    """Returns the last row, and all that was printed."""
    monkeypatch.chdir(tmp_path)
    Path('room.yaml').write_text(ROOM)

    def run(messages, *options, storage='mcap'):
        bag = write_bag(Path('a.bag' if storage == 'ros1' else 'bag'), messages, storage)
        given = '--map', 'room.yaml', '--out', 'out', '--initial-pose', '1.1', *ROOM_START[1:], '--no-report'
        assert main(['replay', str(bag), *given, *options]) == 0
        *_, last = csv.DictReader(Path('out/estimates.csv').read_text().splitlines())
        return last, ''.join(capsys.readouterr())

    return run


def is_tracking(row):
    return row['level'] == 'OK' and [float(row[n]) for n in ('x', 'y', 'yaw')] == approx(
        true_pose(5.9), abs=0.02
    )


@pytest.mark.parametrize('storage', ['mcap', 'sqlite3', 'ros1'])
def test_clouds_are_taken_when_the_bag_has_nothing_else(replay, storage):
    last, said = replay(with_clouds(drive()), storage=storage)
    assert is_tracking(last) and '/points (60)' in said and 'warning' not in said


@pytest.mark.parametrize(
    ('settings', 'used'),
    [
        ([], ['/scan']),
        (['cloud_topics=points'], ['/scan', '/points']),
        (['cloud_topics=points', 'scan_topics=[]'], ['/points']),
    ],
)
def test_beside_a_scan_clouds_are_taken_only_if_named(replay, settings, used):
    _, said = replay(with_clouds(drive(1.0), keep_scans=True), *(f'--set={s}' for s in settings))
    assert [topic for topic in ('/scan', '/points') if f'{topic} (10)' in said] == used


def test_a_misspelt_topic_of_clouds_is_named(replay):
    last, said = replay(with_clouds(drive()), '--set', 'cloud_topics=pionts')
    assert (
        is_tracking(last) and 'no topic pionts. The nearest is /points' in said and 'all its clouds' in said
    )


def test_a_topic_of_clouds_that_was_not_recorded_is_named(replay):
    assert 'no topic of PointCloud2' in replay(drive(1.0), '--set', 'cloud_topics=points')[1]


def test_a_lone_sensor_without_a_mount_is_assumed_though_the_bag_has_a_cloud_of_the_map(replay):
    messages = [('/map_points', cloud([1, 1, 1], 100.0, 'map')), *without_mounts(with_clouds(drive()))]
    last, said = replay(messages)
    assert is_tracking(last) and "assumed to be at the base's origin" in said and 'left out' in said


def test_the_health_says_why_no_cloud_can_be_read(replay):
    messages = list(with_clouds(drive()))
    for topic, message in messages:
        if topic == '/points':
            message.fields[2].name = 'depth'
    last, said = replay(messages)
    assert last['cause'] == 'no_ranges' and 'can be used. A cloud on /points has no field z' in said
