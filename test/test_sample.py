"""The bag in samples/, replayed by the command that its page gives."""

import csv
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

CHECKOUT = Path(__file__).parents[1]
SAMPLES = CHECKOUT / 'samples'


def test_the_bag_is_small():
    assert (SAMPLES / 'kidnap.mcap').stat().st_size < 1_000_000


def test_the_replay_shows_the_kidnap_the_stop_and_the_recovery(tmp_path):
    pytest.importorskip('rosbags')
    (line,) = [line for line in (SAMPLES / 'README.md').read_text().splitlines() if ' replay ' in line]
    words = shlex.split(line)[1:]
    words[words.index('--out') + 1] = str(tmp_path)
    command = [sys.executable, '-m', 'kalman_localization', *words]
    done = subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert '/scan' in done.stdout and '/range_front' in done.stdout
    assert (tmp_path / 'report.html').exists()

    rows = list(csv.DictReader((tmp_path / 'estimates.csv').read_text().splitlines()))
    stamps, x, y = (np.array([float(row[column]) for row in rows]) for column in ('stamp', 'x', 'y'))
    stopped = np.array([row['level'] == 'ERROR' for row in rows])
    times, true_x, true_y = np.loadtxt(SAMPLES / 'kidnap.tum', usecols=(0, 1, 2), unpack=True)
    errors = np.hypot(x - np.interp(stamps, times, true_x), y - np.interp(stamps, times, true_y))
    kidnap = times[np.hypot(np.diff(true_x), np.diff(true_y)).argmax()]

    assert stopped[(stamps > kidnap) & (stamps < kidnap + 1.5)].any()
    settled = ((stamps > kidnap - 2.0) & (stamps < kidnap)) | (stamps > kidnap + 5.0)
    assert not stopped[settled].any() and errors[settled].max() < 0.05
