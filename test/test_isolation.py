"""Demos and tests that start at the same moment must not hear each other."""

import subprocess
import sys
from pathlib import Path

from kalman_localization.ros.demo.isolation import private_network

SAME_DICE = """
import random
from kalman_localization.ros.demo.isolation import private_network
random.seed(1)
print(private_network()['ROS_DOMAIN_ID'], flush=True)
input()
"""


def test_a_domain_is_taken_before_any_node_has_started_in_it():
    options = {'cwd': Path(__file__).parents[1], 'stdin': subprocess.PIPE, 'stdout': subprocess.PIPE}
    processes = [subprocess.Popen([sys.executable, '-c', SAME_DICE], **options) for _ in range(3)]
    domains = {int(process.stdout.readline()) for process in processes}
    for process in processes:
        process.communicate(b'\n')
    assert len(domains) == 3


def test_a_process_gives_its_domain_back_when_it_takes_another():
    domains = {int(private_network()['ROS_DOMAIN_ID']) for _ in range(300)}
    assert len(domains) > 1 and domains <= set(range(1, 101))
