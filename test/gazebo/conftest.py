import os
import shutil
from contextlib import closing
from pathlib import Path

import pytest

# These tests are collected only under `make test-gazebo`, which provides Gazebo.
collect_ignore_glob = [] if os.environ.get('GAZEBO_RELAY') else ['test_*.py']

RESULTS = Path(__file__).parents[2] / 'out/gazebo'


@pytest.fixture
def loop(request):
    """A new Gazebo for each test. The logs and a bag of the run are left in out/gazebo/TEST."""
    from support.gazebo.loop import Loop
    from support.gazebo.recording import save
    from support.gazebo.simulator import Gazebo
    from support.ros import Network

    folder = RESULTS / request.node.name.removeprefix('test_').replace('[', '_').rstrip(']')
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    with closing(Network(folder)) as network, closing(Gazebo(folder)) as gazebo:
        loop = Loop(network, gazebo)
        yield loop
        if loop.recording:
            save(loop.recording, folder)
