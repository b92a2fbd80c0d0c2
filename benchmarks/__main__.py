"""Prints every published figure. Each benchmark runs in a process of its own, two at a time."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from time import monotonic

RUNS = (
    'health',
    'accuracy',
    'cpu',
    'live',
    'tuning',
    'accuracy --filter particle -r create_sonar gazebo_drift',
    'accuracy --filter ukf -r create_sonar gazebo_drift',
    'speed',
    'clouds',
    'maps',
    'filters',
)
"""The longest first, so that both cores are busy to the end."""
AT_ONCE = 2


def _run(words: str) -> subprocess.CompletedProcess:
    began, command = monotonic(), [sys.executable, '-m', *f'benchmarks.{words}'.split()]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
    outcome = 'failed after' if done.returncode else 'took'
    print(f'{words} {outcome} {monotonic() - began:.0f} s', file=sys.stderr, flush=True)
    return done


def main() -> int:
    failed = False
    with ThreadPoolExecutor(AT_ONCE) as pool:
        for words, done in zip(RUNS, pool.map(_run, RUNS), strict=True):
            print(f'\n## python -m benchmarks.{words}\n\n{done.stdout.strip()}', flush=True)
            failed |= done.returncode != 0
    return int(failed)


if __name__ == '__main__':
    sys.exit(main())
