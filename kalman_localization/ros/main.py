"""The executables. This module imports without ROS, so that it can say what is missing."""

import json
import os
import signal
import sys
from collections.abc import Mapping
from importlib import import_module
from importlib.util import find_spec
from threading import Event

NO_ROS = (
    'This needs ROS 2, and rclpy is not installed. Source your ROS 2 installation, or run `make demo` in '
    'a checkout, which installs ROS 2 from wheels.'
)


def node() -> int:
    return _run('kalman_localization.ros.node', 'LocalizationNode')


def simulator() -> int:
    return _run('kalman_localization.ros.demo.simulator', 'Simulator')


def tf_filter() -> int:
    return _run('kalman_localization.ros.tf_filter', 'TfFilter')


def brake() -> int:
    return _run('kalman_localization.ros.brake', 'Brake')


def command_line(executable: str, parameters: Mapping[str, object]) -> list[str]:
    """Runs one of the above under this interpreter, wherever the executables were installed."""
    settings = [word for name, value in parameters.items() for word in ('-p', f'{name}:={json.dumps(value)}')]
    return [sys.executable, '-m', 'kalman_localization.ros.main', executable, '--ros-args', *settings]


def stop_on_signals() -> Event:
    """An event that Ctrl-C and SIGTERM set, instead of interrupting whatever is under way."""
    stop = Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    return stop


def _run(module: str, node_class: str) -> int:
    stop = stop_on_signals()  # before the imports, which take a second
    os.environ.setdefault('OPENBLAS_NUM_THREADS', '1')  # the matrices are tiny; more threads only spin
    if find_spec('rclpy') is None:
        print(NO_ROS, file=sys.stderr)
        return 2
    from kalman_localization.ros.spinning import run_node

    status = run_node(getattr(import_module(module), node_class), stop)
    # Ctrl-C reaches a launched node twice, and Python drops its handlers as it exits.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    return status


if __name__ == '__main__':
    executables = {'node': node, 'simulator': simulator, 'tf_filter': tf_filter, 'brake': brake}
    sys.exit(executables[sys.argv.pop(1)]())
