"""Runs one node until it is told to stop."""

import sys
from collections.abc import Callable
from itertools import pairwise
from threading import Event

import rclpy
from rclpy.executors import Executor, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future

from kalman_localization.errors import InputError
from kalman_localization.text_files import read_yaml

_STOP_WITHIN = 0.5
"""Seconds between looks at the stop event."""


def cheapest_executor() -> Executor:
    """The default executor visits every subscription and service on each wake-up. Humble has no other."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor()
    return EventsExecutor()


def run_node(make_node: Callable[[], Node], stop: Event) -> int:
    """Returns the exit status."""
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        print(_why_unreadable(error), file=sys.stderr)
        return 2
    node, executor = make_node(), cheapest_executor()
    executor.add_node(node)
    try:
        while not stop.is_set():
            executor.spin_until_future_complete(Future(), timeout_sec=_STOP_WITHIN)
    finally:
        executor.remove_node(node)
        executor.shutdown()
        node.destroy_node()
        rclpy.shutdown()
    return 0


def _why_unreadable(error: RuntimeError) -> str:
    """The package's own YAML reader names the line and the cause of more mistakes than ROS's does."""
    try:
        for flag, path in pairwise(sys.argv):
            if flag == '--params-file':
                read_yaml(path)
    except InputError as refusal:
        return str(refusal)
    return (
        f'ROS cannot read the arguments or a parameter file: {error}\nIn a parameter file, names go under '
        '`<node name>:` and `ros__parameters:`, each has a value, and a list holds one type: '
        '[0.1, 0.0, 0.0], not [0.1, 0, 0].'
    )
