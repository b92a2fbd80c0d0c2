"""``kalman-localization demo``: a simulated robot and the real node, as two processes that talk over DDS."""

import os
import subprocess
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from time import monotonic
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from kalman_localization.report.map_picture import save_picture
from kalman_localization.report.page import write_report
from kalman_localization.ros.demo.isolation import private_network
from kalman_localization.ros.demo.sensor_messages import topic_of
from kalman_localization.ros.demo.simulator import SCENARIO
from kalman_localization.ros.demo.watcher import Watcher
from kalman_localization.ros.interfaces import TFMessage
from kalman_localization.ros.main import command_line, stop_on_signals
from kalman_localization.settings.schema import INITIAL_POSE, build
from kalman_localization.simulation.sensors import Ranger

_PATIENCE = 120.0
"""Seconds for each stage. The whole demo takes about 35."""


def run(arguments: Namespace) -> int:
    """Returns 0 if the robot tracked, raised the alarm when carried off, and found itself again."""
    out: Path = arguments.out
    out.mkdir(parents=True, exist_ok=True)
    os.environ.update(private_network())
    print(f'A simulated robot and the node, on ROS_DOMAIN_ID={os.environ["ROS_DOMAIN_ID"]} of this computer.')
    watcher, interrupted = _watch(out)
    if watcher.recorder.samples.items:
        write_report(out / 'report.html', watcher.recorder, SCENARIO.plan, title='Demo')
        save_picture(out / 'map.png', watcher.recorder, SCENARIO.plan)
        print(f'The report is {out / "report.html"}')
    if interrupted:
        return 0
    if watcher.tracked and watcher.recovered:
        print('The robot tracked, raised the alarm when it was lost, and found itself again.')
        return 0
    print(f'The demo did not run its course. See node.log and simulator.log in {out}.', file=sys.stderr)
    return 1


def _node_parameters() -> dict[str, Any]:
    values: dict[str, Any] = dict(zip(INITIAL_POSE, SCENARIO.start, strict=True))
    values['range_topics'] = [topic_of(sensor) for sensor in SCENARIO.sensors if isinstance(sensor, Ranger)]
    if not TFMessage:
        values |= {f'sensors.{sensor.frame}.mount': list(sensor.mount) for sensor in SCENARIO.sensors}
    return values


def _watch(out: Path) -> tuple[Watcher, bool]:
    """Also returns whether the user stopped it."""
    stop, values = stop_on_signals(), _node_parameters()
    with ExitStack() as stack:
        processes = [stack.enter_context(_process('node', values, out))]
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        stack.callback(rclpy.shutdown)
        watcher, executor = Watcher(build(values)), SingleThreadedExecutor()
        stack.callback(watcher.destroy_node)
        executor.add_node(watcher)

        def wait_until(done: Callable[[], object]) -> bool:
            deadline = monotonic() + _PATIENCE
            while not done():
                if stop.is_set() or monotonic() > deadline or any(p.poll() is not None for p in processes):
                    return False
                executor.spin_once(timeout_sec=0.2)
            return True

        if wait_until(lambda: watcher.health):
            processes.append(stack.enter_context(_process('simulator', {}, out)))
            wait_until(lambda: watcher.recovered)
    return watcher, stop.is_set()


@contextmanager
def _process(name: str, parameters: dict[str, Any], out: Path) -> Iterator[subprocess.Popen]:
    with (out / f'{name}.log').open('w') as log:
        process = subprocess.Popen(command_line(name, parameters), stdout=log, stderr=subprocess.STDOUT)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(10.0)
        except subprocess.TimeoutExpired:
            process.kill()
