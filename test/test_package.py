"""The package as pip installs it, away from the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from kalman_localization import __version__

CHECKOUT = Path(__file__).resolve().parents[1]
SHARED = ('launch', 'config', 'gazebo')


def files_in(root, *folders):
    paths = (path for folder in folders for path in (root / folder).rglob('*'))
    return {path.relative_to(root) for path in paths if path.is_file() and '__pycache__' not in path.parts}


@pytest.fixture(scope='module')
def prefix(tmp_path_factory):
    for tool in ('pip', 'wheel'):
        pytest.importorskip(tool)
    source, prefix = tmp_path_factory.mktemp('source'), tmp_path_factory.mktemp('prefix')
    for folder in ('kalman_localization', 'resource', *SHARED):
        shutil.copytree(CHECKOUT / folder, source / folder)
    for file in ('package.xml', 'pyproject.toml', 'setup.cfg', 'setup.py'):
        shutil.copy(CHECKOUT / file, source)
    offline = '--no-deps', '--no-build-isolation', '--no-index'
    subprocess.run(
        [sys.executable, '-m', 'pip', 'install', '-q', *offline, '--target', prefix, source], check=True
    )
    return prefix


def test_every_file_is_installed(prefix):
    assert files_in(prefix, 'kalman_localization') == files_in(CHECKOUT, 'kalman_localization')
    assert files_in(prefix / 'share/kalman_localization', *SHARED) == files_in(CHECKOUT, *SHARED)
    assert (prefix / 'share/ament_index/resource_index/packages/kalman_localization').exists()


def test_the_command_line_runs_from_the_installed_copy(prefix, tmp_path):
    (tmp_path / 'walls.yaml').write_text('walls:\n  - segment: [0, 0, 5, 0]\n')
    command = [sys.executable, prefix / 'bin/kalman-localization', 'map', 'walls.yaml']
    done = subprocess.run(
        command, cwd=tmp_path, env={**os.environ, 'PYTHONPATH': str(prefix)}, capture_output=True, text=True
    )
    assert done.returncode == 0 and 'walls.yaml' in done.stdout, done.stderr


def test_the_node_says_so_where_there_is_no_ros():
    code = (
        'import sys; sys.modules["rclpy"] = None; from kalman_localization.ros.main import node; exit(node())'
    )
    done = subprocess.run([sys.executable, '-c', code], cwd=CHECKOUT, capture_output=True, text=True)
    assert done.returncode == 2 and 'rclpy is not installed' in done.stderr


def test_the_manifest_has_the_version_of_the_code():
    assert ElementTree.parse(CHECKOUT / 'package.xml').findtext('version') == __version__
