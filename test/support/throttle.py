"""Like a CPU quota: a process is stopped whenever it has had more than its share of a core. Needs Linux."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from select import select
from time import monotonic


@contextmanager
def throttled(process, share):
    """From a process of its own, as a publisher may wait for a stopped subscriber while it holds the GIL."""
    command = [sys.executable, '-S', __file__, str(process.pid), str(share)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as throttle:
        throttle.stdout.readline()
        yield


def cpu_seconds(pid):
    threads = Path(f'/proc/{pid}/task').glob('*/schedstat')
    return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9


def _throttle_until_input_ends(pid, share):
    start, before = monotonic(), cpu_seconds(pid)
    print('ready', flush=True)
    try:
        while not select([sys.stdin], [], [], 0.01)[0]:
            over = cpu_seconds(pid) - before > share * (monotonic() - start)
            os.kill(pid, signal.SIGSTOP if over else signal.SIGCONT)
    finally:
        os.kill(pid, signal.SIGCONT)


if __name__ == '__main__':
    _throttle_until_input_ends(int(sys.argv[1]), float(sys.argv[2]))
