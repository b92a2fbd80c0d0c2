"""What every test needs, however pytest was started: by make, by colcon or by hand."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from _pytest.reports import CollectReport  # Humble's pytest does not export it

TESTS = Path(__file__).parent
sys.path[:0] = [str(TESTS.parent), str(TESTS)]  # Humble's pytest has no `pythonpath`
os.environ.setdefault('OPENBLAS_NUM_THREADS', '1')
os.environ['ROS_AUTOMATIC_DISCOVERY_RANGE'] = 'LOCALHOST'


@pytest.hookimpl(tryfirst=True)
def pytest_make_collect_report(collector):
    """Without ROS the node's tests are skipped, except in CI."""
    if Path(collector.fspath).parent == TESTS / 'ros' and not (find_spec('rclpy') or os.environ.get('CI')):
        reason = str(collector.fspath), 0, 'Skipped: rclpy is not installed'
        return CollectReport(collector.nodeid, 'skipped', reason, [])
    return None
