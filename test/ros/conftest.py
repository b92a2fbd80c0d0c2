import os

import pytest


@pytest.fixture
def network(tmp_path):
    from support.ros import Network

    network = Network(tmp_path)
    yield network
    network.close()


@pytest.fixture(autouse=True)
def _restore_environment():
    before = dict(os.environ)
    yield
    os.environ.clear()
    os.environ.update(before)
