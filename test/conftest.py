"""What every test needs, however pytest was started: by make, by colcon or by hand."""

import os
import re
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

TESTS = Path(__file__).parent
WITH_ROSBAGS = ('rosbags', 'apsw', 'backports', 'lz4')
LONGEST_FIRST = ('test_recordings.py', 'tuning', 'localizer', 'ros', 'commands')
"""The other tests are short, and come last, so that the workers finish together."""
sys.path[:0] = [str(TESTS.parent), str(TESTS)]  # Humble's pytest has no `pythonpath`
os.environ.setdefault('OPENBLAS_NUM_THREADS', '1')
os.environ['ROS_AUTOMATIC_DISCOVERY_RANGE'] = 'LOCALHOST'


def pytest_configure(config):
    config.option.loadscopereorder = False  # or pytest-xdist begins with the files that have most tests


def pytest_collection_modifyitems(items):
    ranks = {TESTS / name: rank for rank, name in enumerate(LONGEST_FIRST)}
    items.sort(key=lambda item: ranks.get(Path(item.fspath), ranks.get(Path(item.fspath).parent, len(ranks))))


@pytest.hookimpl(hookwrapper=True, optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than there are cores, as the node's tests spend much of their time waiting."""
    cores = yield
    cores.force_result(cores.get_result() + 1)


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report(collector):
    _excuse((yield).get_result(), Path(collector.fspath))


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    _excuse((yield).get_result(), Path(item.fspath))


def _excuse(report, path):
    """Skip what failed to import a package that is not installed: pip gives no ROS, and rosdep no rosbags.

    In CI the node's tests are never skipped for want of ROS.
    """
    missing = report.failed and re.search(r"No module named '(\w+)", str(report.longrepr))
    if not missing:
        return
    needs_ros = path.parent == TESTS / 'ros' and not find_spec('rclpy') and not os.environ.get('CI')
    if needs_ros or (missing[1] in WITH_ROSBAGS and not find_spec('rosbags')):
        report.outcome, report.longrepr = 'skipped', (str(path), 0, f'Skipped: {missing[1]} is not installed')
