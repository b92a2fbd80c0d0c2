"""Maps from a file and from the topic."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from bond.msg import Status as Beat
from nav_msgs.msg import OccupancyGrid
from support.ros import ERROR, FLAT, Robot

from kalman_localization.maps.plan import Grid
from kalman_localization.messages.fields import seconds_of
from kalman_localization.ros.demo.sensor_messages import grid_message
from kalman_localization.ros.interfaces import latched
from kalman_localization.simulation import scenarios
from kalman_localization.simulation.raster import rasterise


def warehouse():
    """50 x 50 m at 2 cm: the flat in one corner, and rows of shelves."""
    flat = rasterise(FLAT.plan, FLAT.start[:2], 0.02)
    occupied, free = np.zeros((2500, 2500), bool), np.zeros((2500, 2500), bool)
    shelves = (np.arange(1900) % 100 < 30)[:, None] & (np.arange(2500) % 250 < 200)
    occupied[600:], free[600:] = shelves, ~shelves
    corner = np.s_[: flat.occupied.shape[0], : flat.occupied.shape[1]]
    occupied[corner], free[corner] = flat.occupied, flat.free
    return Grid(occupied, free, 0.02, flat.origin)


def test_a_big_map_arrives_while_running_and_nothing_lapses(network):
    maps = network.node.create_publisher(OccupancyGrid, 'map', latched())
    beats = network.listen(Beat, 'bond')
    robot, big = Robot(network, {'map': None}), grid_message(warehouse())
    robot.drive(0.2)
    assert robot.status(lambda status: status.cause == 'no_map', lambda: robot.drive(0.05)).level == ERROR
    maps.publish(grid_message(rasterise(FLAT.plan, FLAT.start[:2])))
    network.wait(lambda: 'The map is ready' in robot.process.log(), 'the first map')
    assert robot.tracks()

    first_beat, first_status = len(beats) - 1, len(robot.statuses) - 1
    robot.lossy = True  # DDS may lose best-effort messages while 6 MB pass through it.
    maps.publish(big)
    network.wait(
        lambda: robot.process.log().count('The map is ready') == 2, 'the map', lambda: robot.drive(0.2)
    )
    assert robot.tracks()
    robot.status()
    assert max(b - a for a, b in pairwise(seconds_of(beat.header.stamp) for beat in beats[first_beat:])) < 1.0
    assert max(b.arrival - a.arrival for a, b in pairwise(robot.statuses[first_status:])) < 2.0


def test_the_same_map_sent_again_leaves_the_pose_trusted(network):
    maps = network.node.create_publisher(OccupancyGrid, 'map', latched())
    same = grid_message(rasterise(FLAT.plan, FLAT.start[:2]))
    maps.publish(same)
    robot = Robot(network, {'map': None}, scenarios.flat(scenarios.SONARS))
    network.wait(lambda: 'The map is ready' in robot.process.log(), 'the map')
    assert robot.tracks()
    since, same.header.stamp.sec = len(robot.statuses), 7
    maps.publish(same)
    network.wait(lambda: len(robot.statuses) > since + 1, 'two diagnostics', lambda: robot.drive(0.05))
    assert 'starting' not in {status.cause for status in robot.statuses[since:]}
    assert robot.process.log().count('The map is ready') == 1


def test_told_to_ignore_the_maps_yaw_the_node_agrees_with_nav2s_costmap(network):
    as_the_costmap_has_it = rasterise(FLAT.plan, FLAT.start[:2])
    turned = grid_message(as_the_costmap_has_it)
    turned.info.origin.orientation.z, turned.info.origin.orientation.w = np.sin(0.05), np.cos(0.05)
    network.node.create_publisher(OccupancyGrid, 'map', latched()).publish(turned)
    robot = Robot(network, {'map': None, 'ignore_map_yaw': True})
    robot.status(lambda status: 'yaw of 0.1 rad is ignored' in status.notes)
    assert robot.tracks()


def test_an_empty_map_is_refused_and_never_replaces_a_good_one(network):
    maps = network.node.create_publisher(OccupancyGrid, 'map', latched())
    good = rasterise(FLAT.plan, FLAT.start[:2])
    empty = grid_message(replace(good, occupied=np.zeros_like(good.occupied)))
    maps.publish(empty)
    robot = Robot(network, {'map': None})
    assert robot.status(lambda status: 'occupied' in status.message)[:2] == (ERROR, 'no_map')
    maps.publish(grid_message(good))
    network.wait(lambda: 'The map is ready' in robot.process.log(), 'the good map')
    maps.publish(empty)
    robot.status(lambda status: 'the old one stays' in status.notes)
    assert robot.tracks()


@pytest.mark.parametrize(
    ('text', 'parameters', 'named'),
    [
        (None, {}, 'mine.yaml'),
        ('walls:\n  - segment: [0, 0, 1]\n', {}, 'mine.yaml'),
        ('walls:\n  - {name: north, line: [0, 1, 0]}\n', {'sensors.laser.wall': 'nroth'}, 'nroth'),
    ],
    ids=['missing', 'malformed', 'no such wall'],
)
def test_a_bad_map_file_is_named_in_the_log_and_the_diagnostics(network, tmp_path, text, parameters, named):
    if text:
        (tmp_path / 'mine.yaml').write_text(text)
    robot = Robot(network, {'map': str(tmp_path / 'mine.yaml'), **parameters})
    status = robot.status(lambda status: status.cause == 'no_map')
    assert status.level == ERROR and named in status.message and named in robot.process.log()
