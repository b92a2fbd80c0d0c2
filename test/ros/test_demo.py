"""The demo, as a user runs it."""

import subprocess
import sys

from kalman_localization.ros.demo.simulator import CARRIED


def test_the_robot_tracks_the_alarm_rises_and_it_recovers(tmp_path):
    command = [sys.executable, '-m', 'kalman_localization', 'demo', '--out', tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    told = done.stdout
    for words in (
        'OK',
        'begin to slip',
        'odometry:',
        'left sonar',
        'sensor:sonar_left',
        CARRIED,
        'ERROR lost',
        'OK',
    ):
        assert words in told, done.stdout
        told = told[told.index(words) :]
    report = (tmp_path / 'report.html').read_text()
    assert 'sonar_left' in report and 'lost' in report and '<figure>' in report
    assert 'Traceback' not in (tmp_path / 'node.log').read_text() + (tmp_path / 'simulator.log').read_text()
