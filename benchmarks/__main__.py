"""Prints every published figure. Each benchmark runs in a process of its own."""

import subprocess
import sys

RUNS = (
    ('accuracy',),
    ('accuracy', '--filter', 'ukf', '-r', 'create_sonar', 'intel'),
    ('accuracy', '--filter', 'particle', '-r', 'create_sonar', 'intel'),
    ('health',),
    ('speed',),
    ('live',),
    ('maps',),
    ('filters',),
    ('tuning',),
)


def main() -> int:
    failed = False
    for name, *options in RUNS:
        command = ['-m', f'benchmarks.{name}', *options]
        print(f'\n## python {" ".join(command)}\n', flush=True)
        failed |= subprocess.run([sys.executable, *command], check=False).returncode != 0
    return failed


if __name__ == '__main__':
    sys.exit(main())
