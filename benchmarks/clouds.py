"""The CPU that a 16-ring lidar costs, against a planar one on the same simulated drive."""

from argparse import ArgumentParser
from collections.abc import Iterator
from dataclasses import replace
from math import cos, sin, tau
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from typing import Any

import numpy as np
import yaml
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from benchmarks.common import print_table
from kalman_localization import Localizer, load_map, read_bag
from kalman_localization.models.readings import Odometry, Scan
from kalman_localization.simulation import scenarios
from kalman_localization.simulation.robot import Scenario, Step, readings_of, simulate
from kalman_localization.simulation.sensors import Lidar

# The aim for the 3D lidar's CPU, as a multiple of the planar one's.
AT_MOST = 2.0

# Both lidars have so many beams in a turn. A common 16-ring lidar has 1,800 at 10 Hz.
_COLUMNS = (360, 1800)
# The slope of each ring, from 15 degrees down to 15 degrees up.
_SLOPES = np.tan(np.radians(np.arange(-15, 16, 2)))
# The height of the lidar above the floor (m).
_HEIGHT = 0.4
# The height of the ceiling (m).
_CEILING = 2.4
# The fields of a point, and their datatypes in sensor_msgs/PointField.
_POINT = np.dtype(
    [('x', 'f4'), ('y', 'f4'), ('z', 'f4'), ('intensity', 'f4'), ('ring', 'u2'), ('time', 'f4')]
)
_DATATYPES = {'f': 7, 'u': 4}
# Each bag is timed this often, in turns, and the least counts.
_ROUNDS = 3
_TYPES = get_typestore(Stores.ROS2_JAZZY)


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument('--seconds', type=float, default=30.0, help='of the drive; each takes 6 MB of disk')
    seconds = parser.parse_args().seconds
    print_table(
        f'CPU of {seconds:.0f} s with a lidar at 10 Hz and odometry at 40 Hz, reading the bag included',
        [_row(columns, seconds) for columns in _COLUMNS],
    )


def _row(columns: int, seconds: float) -> dict[str, str]:
    lidar = Lidar(beams=columns, rate=10.0, sweep=0.1, clutter=0.002)
    scenario = replace(scenarios.flat((lidar,)), wheels=scenarios.WORN_WHEELS, rate=40.0, duration=seconds)
    steps = list(simulate(scenario))
    with TemporaryDirectory() as scratch:
        plan, bags = Path(scratch, 'map.yaml'), [Path(scratch, name) for name in ('planar', 'rings')]
        plan.write_text(yaml.safe_dump({'walls': [{'segment': s} for s in scenario.plan.segments.tolist()]}))
        for bag, as_clouds in zip(bags, (False, True), strict=True):
            _write(bag, _messages(steps, lidar, as_clouds))
        rounds = [[_run(plan, bag, scenario, steps) for bag in bags] for _ in range(_ROUNDS)]
    (planar, planar_error), (rings, rings_error) = map(min, zip(*rounds, strict=True))
    return {
        'Beams in a turn': f'{columns:,}',
        'Planar (s)': f'{planar:.2f}',
        '16 rings (s)': f'{rings:.2f}',
        'Ratio': f'{rings / planar:.2f}',
        'Aim': f'{AT_MOST:g}{" (missed)" * (rings > AT_MOST * planar)}',
        'RMSE, planar (cm)': f'{100 * planar_error:.1f}',
        'RMSE, 16 rings (cm)': f'{100 * rings_error:.1f}',
    }


def _run(plan: Path, bag: Path, scenario: Scenario, steps: list[Step]) -> tuple[float, float]:
    """Return the seconds of CPU, and the RMSE of the position (m)."""
    localizer = Localizer(load_map(plan), scenario.start)
    began = process_time()
    track = localizer.run(read_bag(bag))
    seconds = process_time() - began
    errors = track.poses[:, :2] - [step.pose[:2] for step in steps]
    return seconds, float(np.sqrt(np.mean(np.sum(errors**2, axis=1))))


def _write(path: Path, messages: Iterator[tuple[str, Any]]) -> None:
    connections = {}
    with Writer(path, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        for logged, (topic, message) in enumerate(messages):
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, message.__msgtype__, typestore=_TYPES)
            writer.write(connections[topic], logged, _TYPES.serialize_cdr(message, message.__msgtype__))


def _messages(steps: list[Step], lidar: Lidar, as_clouds: bool) -> Iterator[tuple[str, Any]]:
    offset = _make('geometry_msgs/Vector3', *lidar.mount[:2], _HEIGHT)
    link = _make('geometry_msgs/Transform', offset, _quaternion(lidar.mount[2]))
    mount = _make('geometry_msgs/TransformStamped', _header(0.0, 'base_link'), lidar.frame, link)
    yield '/tf_static', _make('tf2_msgs/TFMessage', [mount])
    for reading in readings_of(steps):
        if isinstance(reading, Odometry):
            yield '/odom', _odometry(reading)
        elif isinstance(reading, Scan):
            ranges = np.full(lidar.beams, np.inf, np.float32)
            ranges[lidar.angles.searchsorted(reading.angles)] = reading.ranges
            yield (
                '/lidar',
                (_cloud if as_clouds else _scan)(_header(reading.stamp, lidar.frame), ranges, lidar),
            )


def _scan(header: Any, ranges: np.ndarray, lidar: Lidar) -> Any:
    angles = lidar.angles[0], lidar.angles[-1], tau / lidar.beams
    times = lidar.sweep / (lidar.beams - 1), lidar.sweep
    return _make('sensor_msgs/LaserScan', header, *angles, *times, 0.0, lidar.max_range, ranges, ranges[:0])


def _cloud(header: Any, ranges: np.ndarray, lidar: Lidar) -> Any:
    """Each ring meets the wall that the planar lidar does, or else the floor or the ceiling."""
    reach = np.minimum(ranges[:, None], np.where(_SLOPES < 0, -_HEIGHT, _CEILING - _HEIGHT) / _SLOPES)
    points, angles = np.zeros(reach.shape, _POINT), lidar.angles[:, None]
    points['x'], points['y'], points['z'] = reach * np.cos(angles), reach * np.sin(angles), reach * _SLOPES
    points['time'] = np.linspace(0.0, lidar.sweep, lidar.beams)[:, None]
    fields = [
        _make('sensor_msgs/PointField', name, offset, _DATATYPES[kind.kind], 1)
        for name, (kind, offset, *_) in (_POINT.fields or {}).items()
    ]
    layout = 1, points.size, fields, False, points.itemsize, points.nbytes
    return _make('sensor_msgs/PointCloud2', header, *layout, points.ravel().view(np.uint8), True)


def _odometry(reading: Odometry) -> Any:
    (x, y, yaw), (forward, left, turn) = reading.pose, reading.twist
    pose = _make('geometry_msgs/Pose', _make('geometry_msgs/Point', x, y, 0.0), _quaternion(yaw))
    speeds = (_make('geometry_msgs/Vector3', *values) for values in ((forward, left, 0.0), (0.0, 0.0, turn)))
    return _make(
        'nav_msgs/Odometry',
        _header(reading.stamp, 'odom'),
        'base_link',
        _make('geometry_msgs/PoseWithCovariance', pose, np.zeros(36)),
        _make('geometry_msgs/TwistWithCovariance', _make('geometry_msgs/Twist', *speeds), np.zeros(36)),
    )


def _header(stamp: float, frame: str) -> Any:
    return _make(
        'std_msgs/Header', _make('builtin_interfaces/Time', *divmod(round(stamp * 1e9), 10**9)), frame
    )


def _quaternion(yaw: float) -> Any:
    return _make('geometry_msgs/Quaternion', 0.0, 0.0, sin(yaw / 2), cos(yaw / 2))


def _make(name: str, *values: Any) -> Any:
    return _TYPES.types[name.replace('/', '/msg/')](*values)


if __name__ == '__main__':
    main()
