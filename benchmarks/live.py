"""The running node's latency, CPU and memory, over real DDS. Needs Linux, and ROS 2 Jazzy or later."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from time import monotonic, sleep, time_ns

import numpy as np
import rclpy
import yaml
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.serialization import deserialize_message, serialize_message
from rosbags.rosbag2 import Reader
from sensor_msgs.msg import LaserScan

from benchmarks.common import print_table
from benchmarks.recordings import FOLDER, is_present
from kalman_localization.messages.fields import Message, seconds_of
from kalman_localization.ros.demo.isolation import private_network
from kalman_localization.ros.demo.sensor_messages import as_message, grid_message
from kalman_localization.ros.fields import set_stamp, transform
from kalman_localization.ros.interfaces import TFMessage, latched
from kalman_localization.ros.main import command_line
from kalman_localization.simulation import scenarios
from kalman_localization.simulation.raster import rasterise
from kalman_localization.simulation.robot import simulate
from kalman_localization.simulation.sensors import Lidar

RATE, ROUNDS, TICKS_A_ROUND = 100.0, 3, 300
LIDAR = Lidar(beams=360, rate=10.0, clutter=0.02, missed=0.02)
SCENARIO = replace(scenarios.flat((LIDAR,)), rate=RATE, wheels=scenarios.WORN_WHEELS, duration=3600.0)
HOUR = 3600.0
OTHER_TF = 4
"""Messages of six joints each that a busy /tf has on each tick, beside the odometry."""

Tick = list[tuple[str, bytes]]


class Subject:
    """A process in a namespace of its own, with the publishers that feed it."""

    def __init__(self, stack: ExitStack, node: Node, namespace: str, command: list[str]) -> None:
        moved = ['--ros-args', '-r', f'__ns:=/{namespace}', '-r', '/tf:=tf', '-r', '/tf_static:=tf_static']
        self.process = subprocess.Popen([*command, *moved, '--log-level', 'fatal'])
        stack.callback(self.process.wait)
        stack.callback(self.process.kill)
        inputs = {
            'odom': (Odometry, 200),
            'scan': (LaserScan, 20),
            'tf': (TFMessage, 100),
            'tf_static': (TFMessage, latched()),
            'map': (OccupancyGrid, latched()),
        }
        self.inputs = {
            topic: node.create_publisher(kind, f'{namespace}/{topic}', qos)
            for topic, (kind, qos) in inputs.items()
        }
        self.alter: Callable[[Tick], Tick] = lambda tick: tick
        self.sent: list[int] = []
        self.answered: list[int] = []
        """When each odometry message and each pose was handed to DDS, in nanoseconds."""
        node.create_subscription(
            PoseWithCovarianceStamped, f'{namespace}/pose', self._on_pose, 1000, raw=True
        )
        node.create_subscription(TFMessage, f'{namespace}/tf', lambda _: None, 100, raw=True)

    def is_listening(self) -> bool:
        return all(self.inputs[topic].get_subscription_count() for topic in ('odom', 'scan'))

    def send(self, tick: Tick) -> None:
        self.sent.append(time_ns())
        for topic, message in self.alter(tick):
            self.inputs[topic].publish(message)

    def cpu_seconds(self) -> float:
        """Of all its threads, DDS's included."""
        threads = Path(f'/proc/{self.process.pid}/task').glob('*/schedstat')
        return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9

    def megabytes(self, field: str) -> float:
        lines = Path(f'/proc/{self.process.pid}/status').read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6

    def _on_pose(self, _: bytes, info: dict) -> None:
        self.answered.append(info['source_timestamp'])


class Bench:
    def __init__(self, stack: ExitStack) -> None:
        self._stack, self._node = stack, rclpy.create_node('benchmark')
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self._node)
        stack.callback(self._node.destroy_node)
        stack.callback(self._executor.remove_node, self._node)

    def start(self, namespace: str, command: list[str]) -> Subject:
        subject = Subject(self._stack, self._node, namespace, command)
        if not self.wait(subject.is_listening, 60.0):
            raise RuntimeError(f'{command} did not start')
        return subject

    def wait(self, done: Callable[[], bool], seconds: float) -> bool:
        deadline = monotonic() + seconds
        while not done() and monotonic() < deadline:
            self._executor.spin_once(timeout_sec=0.05)
        return done()

    def pause(self, seconds: float) -> None:
        self.wait(lambda: False, seconds)


def _print(title: str, heads: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    print_table(title, [dict(zip(heads, row, strict=True)) for row in rows])


def _start_at(pose: tuple[float, ...]) -> dict[str, object]:
    return {f'initial_pose.{name}': value for name, value in zip(('x', 'y', 'yaw'), pose, strict=True)}


def _simulated_ticks() -> Iterator[Tick]:
    """Odometry first, and last the same as odom to base_link on /tf, as on a real robot."""
    for _, readings in simulate(SCENARIO):
        moved = transform(readings[0].stamp, 'odom', 'base_link', readings[0].pose)
        messages = [
            *(as_message(r, SCENARIO.sensors) for r in readings),
            ('tf', TFMessage(transforms=[moved])),
        ]
        yield [(topic, serialize_message(message)) for topic, message in messages]


def _joints() -> Tick:
    arms = [
        [transform(1.0, 'base_link', f'arm_{a}_{j}', (0, 0, j)) for j in range(6)] for a in range(OTHER_TF)
    ]
    return [('tf', serialize_message(TFMessage(transforms=arm))) for arm in arms]


def _start_node(bench: Bench, namespace: str, alter: Callable[[Tick], Tick]) -> Subject:
    node = bench.start(namespace, command_line('node', _start_at(SCENARIO.start)))
    node.alter = alter
    node.inputs['map'].publish(grid_message(rasterise(SCENARIO.plan, SCENARIO.start[:2])))
    mount = transform(0.0, 'base_link', 'laser', LIDAR.mount)
    node.inputs['tf_static'].publish(TFMessage(transforms=[mount]))
    return node


def _drive(bench: Bench, subject: Subject, ticks: list[Tick]) -> tuple[float, float, float, int]:
    """Median and 99th percentile latency (ms), CPU (% of a core), and ticks lost.

    The poses are collected afterwards, by DDS's own timestamps, so that this process adds nothing to them.
    """
    subject.sent, subject.answered = [], []
    start, cpu = monotonic(), subject.cpu_seconds()
    for index, tick in enumerate(ticks):
        subject.send(tick)
        sleep(max(0.0, start + (index + 1) / RATE - monotonic()))
    share = (subject.cpu_seconds() - cpu) / (monotonic() - start)
    bench.wait(lambda: len(subject.answered) >= len(ticks), 5.0)
    bench.pause(0.2)
    delays = [(answer - sent) / 1e6 for sent, answer in zip(subject.sent, subject.answered, strict=False)]
    median, tail = np.percentile(delays, (50, 99))
    return median, tail, 100 * share, len(ticks) - len(subject.answered)


def latency_and_cpu(bench: Bench) -> None:
    """The subjects take turns, so that a change in the machine's load falls on all of them."""
    relay = [sys.executable, '-m', 'benchmarks.relay']
    joints, busy = _joints(), f'{(1 + OTHER_TF) * RATE:.0f} Hz'
    subjects = {
        'The node': _start_node(bench, 'node', lambda tick: tick),
        'Bare relay, `rclpy.spin`': bench.start('default', [*relay, 'default']),
        "Bare relay, on the node's executor": bench.start('same', [*relay, 'same']),
        'The node, with no odometry on `/tf`': _start_node(bench, 'quiet', lambda tick: tick[:-1]),
        f'The node, with `/tf` at {busy}': _start_node(bench, 'busy', lambda tick: tick + joints),
        'The same, with odometry only there': _start_node(bench, 'only', lambda tick: tick[1:] + joints),
    }
    bench.pause(2.0)
    stream, rounds = _simulated_ticks(), []
    for _ in range(1 + ROUNDS):  # the first warms up
        ticks = list(islice(stream, TICKS_A_ROUND))
        rounds.append([_drive(bench, subject, ticks) for subject in subjects.values()])
    figures, lost = np.median(rounds[1:], axis=0)[:, :3], np.sum(rounds[1:], axis=0)[:, 3]
    rows = [
        (name, f'{median:.2f}', f'{tail:.2f}', f'{cpu:.1f}', f'{missing:.0f} of {ROUNDS * TICKS_A_ROUND}')
        for name, (median, tail, cpu), missing in zip(subjects, figures, lost, strict=True)
    ]
    for name, relayed in (('`rclpy.spin`', figures[1]), ("on the node's executor", figures[2])):
        rows.append((f'The node over the relay, {name}', *(f'{r:.2f} x' for r in figures[0] / relayed), ''))
    _print(
        'Live, at 100 Hz odometry and 10 Hz scans of 360 beams',
        ('', 'Median latency (ms)', '99th percentile (ms)', 'CPU (% of a core)', 'Ticks lost'),
        rows,
    )


def _an_hour(pairs: list[tuple[bytes, bytes]]) -> Iterator[tuple[float, Message, Message]]:
    """Seconds, odometry and scan. At the bag's end the robot retraces its path, so time never restarts."""
    elapsed, previous = 0.0, None
    for raw_odometry, raw_scan in chain(pairs, pairs[-2::-1]):
        odometry, scan = deserialize_message(raw_odometry, Odometry), deserialize_message(raw_scan, LaserScan)
        stamp = seconds_of(odometry.header.stamp)
        elapsed, previous = elapsed + abs(stamp - (previous or stamp)), stamp
        for message in (odometry, scan):
            set_stamp(message.header.stamp, 1000.0 + elapsed)
        yield elapsed, odometry, scan


def memory(bench: Bench) -> None:
    folder = FOLDER / 'intel'
    about = yaml.safe_load((folder / 'about.yaml').read_text())
    logged: dict[str, list[bytes]] = {}
    with Reader(folder / about['bag']) as bag:
        for connection, _, raw in bag.messages():
            logged.setdefault(connection.topic, []).append(bytes(raw))
    parameters = {'map': str(folder / about['map']), **_start_at(about['initial_pose'])}
    node = bench.start('intel', command_line('node', parameters))
    node.inputs['tf_static'].publish(logged['/tf_static'][0])
    bench.pause(2.0)

    marks, sizes = [60.0, 600.0, 1200.0, 2400.0, HOUR], []
    for elapsed, odometry, scan in _an_hour(list(zip(logged['/odom'], logged['/scan'], strict=True))):
        node.send([('odom', odometry), ('scan', scan)])
        if not bench.wait(lambda: len(node.answered) > len(node.sent) - 5, 10.0):
            raise RuntimeError('The node stopped answering')
        if elapsed >= marks[len(sizes)]:
            sizes.append(node.megabytes('VmRSS'))
            if len(sizes) == len(marks):
                break
    _print(
        f'Live memory on the `intel` map, over an hour of its data ({len(node.sent)} scans) sent fast',
        ('', *(f'After {mark / 60:.0f} min' for mark in marks), 'Peak'),
        [('Resident (MB)', *(f'{size:.1f}' for size in (*sizes, node.megabytes('VmHWM'))))],
    )


def main() -> None:
    if os.environ.get('ROS_DISTRO') == 'humble':
        print("The live benchmarks were not run: Humble's rclpy does not give a message's timestamps.\n")
        return
    os.environ.update(private_network())
    rclpy.init(args=[])
    try:
        with ExitStack() as stack:
            latency_and_cpu(Bench(stack))
        if not is_present('intel'):
            print(f'Live memory was not measured: {FOLDER / "intel"} is absent.\n')
            return
        with ExitStack() as stack:
            memory(Bench(stack))
    finally:
        rclpy.try_shutdown()


if __name__ == '__main__':
    main()
