"""What `make test-gazebo` does on a computer that has no Gazebo, and no means to get it."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

TOOLS = Path(__file__).parents[1] / 'tools'


@pytest.mark.parametrize(
    ('variables', 'status', 'advice'),
    [
        ({}, 0, 'install micromamba'),
        ({'CI': 'true'}, 1, 'install micromamba'),
        ({'GAZEBO_PREFIX': 'nowhere'}, 1, 'GAZEBO_PREFIX is nowhere'),
    ],
)
def test_it_says_what_is_missing_and_runs_nothing(tmp_path, variables, status, advice):
    shutil.copytree(TOOLS, tmp_path / 'tools')
    command = [sys.executable, 'tools/gazebo.py', sys.executable, '-c', 'print("ran")']
    variables = {'PATH': str(tmp_path), **variables}
    done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (status, '') and advice in done.stderr
