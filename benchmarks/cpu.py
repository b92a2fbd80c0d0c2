"""The CPU of whole replays against an earlier release's, and of a fast lidar against an ordinary one."""

import compileall
import os
import subprocess
import sys
from argparse import ArgumentParser
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import yaml

from benchmarks.common import print_table
from benchmarks.recordings import CHECKOUT, FOLDER, Recording, is_present, simulated
from benchmarks.tracks import starting_at
from kalman_localization.replay.run import Run
from kalman_localization.simulation import scenarios
from kalman_localization.simulation.sensors import Lidar

RELEASE = '58d3736'
RING = '24_sonars'
AT_MOST = {
    **dict.fromkeys(
        ('intel', 'fr079', 'csail', 'aces', 'gazebo_drift', 'wean2', 'uji_hall', 'snowhite'), 1.0
    ),
    **dict.fromkeys(('create_sonar', 'intel_4_ranges'), 0.7),
    RING: 0.5,
}
"""The aim for each recording, and for the drive of `benchmarks.ring`, as a share of that release's CPU."""
FAST_AT_MOST = 1.5
_LIDARS = Lidar(beams=360, rate=10.0, clutter=0.02), Lidar(beams=1080, rate=40.0, clutter=0.02)
_ROUNDS = 3
"""Each replay and drive is timed this often, in turns, and the least counts."""


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    add = parser.add_argument
    add(
        '-r',
        '--recordings',
        nargs='*',
        choices=AT_MOST,
        default=None,
        metavar='NAME',
        help=', '.join(AT_MOST),
    )
    add('--against', default=RELEASE, metavar='COMMIT', help='what to compare the checkout with')
    add('--rounds', type=int, default=_ROUNDS, help='how often each replay is timed')
    add('--seconds', type=float, default=60.0, help='of the simulated drive; 0 leaves it out')
    arguments = parser.parse_args()
    names = list(AT_MOST) if arguments.recordings is None else arguments.recordings
    print_table(
        f'CPU of `replay --no-report` against {arguments.against}, start-up and reading included',
        list(_replay_rows(names, arguments.against, arguments.rounds)),
    )
    if arguments.seconds:
        print_table(
            f'CPU of one simulated drive of {arguments.seconds:.0f} s with 40 Hz odometry, reading aside',
            _lidar_rows(arguments.seconds),
        )


def _replay_rows(names: Sequence[str], commit: str, count: int) -> Iterator[dict[str, str]]:
    with TemporaryDirectory() as scratch:
        earlier, out = Path(scratch), Path(scratch, 'out')
        if not _export(commit, earlier):
            print(f'Skipped the replays: git has no commit {commit} here. They need a full clone.')
            return
        for tree in (earlier, CHECKOUT):
            compileall.compile_dir(tree / 'kalman_localization', quiet=1)
        for name in names:
            if name != RING and not is_present(name):
                print(f'Skipped {name}: it is not in {FOLDER}. Set KALMAN_LOCALIZATION_DATA.')
                continue
            rounds = [
                [_replay_seconds(tree, name, out) for tree in (earlier, CHECKOUT)] for _ in range(count)
            ]
            before, now = map(min, zip(*rounds, strict=True))
            yield {
                'Recording': name,
                f'{commit} (s)': f'{before:.1f}',
                'Now (s)': f'{now:.1f}',
                **_ratio(now / before, AT_MOST[name]),
            }


def _export(commit: str, folder: Path) -> bool:
    """Put the package as it was at that commit into the folder. False if git does not have it."""
    command = ['git', '-C', CHECKOUT, 'archive', commit, 'kalman_localization', 'benchmarks']
    archive = subprocess.run(command, capture_output=True, check=False)
    if not archive.returncode:
        subprocess.run(['tar', '-x', '-C', folder], input=archive.stdout, check=True)
    return not archive.returncode


def _replay_seconds(tree: Path, name: str, out: Path) -> float:
    """The CPU of a whole process. `python -m` takes the package from its working folder before any other."""
    if name == RING:
        script = (CHECKOUT / 'benchmarks' / 'ring.py').read_text()
        return float(subprocess.check_output([sys.executable, '-c', script], cwd=tree))
    folder = (FOLDER / name).resolve()
    about = yaml.safe_load((folder / 'about.yaml').read_text())
    command = [
        *(sys.executable, '-m', 'kalman_localization', 'replay', folder / about['bag'], '--no-report'),
        *('--map', folder / about['map'], '--out', out, '--initial-pose', *map(str, about['initial_pose'])),
    ]
    before = os.times()
    replay = subprocess.run(command, cwd=tree, capture_output=True, text=True, check=False)
    after = os.times()
    if replay.returncode:
        raise RuntimeError(f'The replay of {name} failed in {tree}:\n{replay.stderr}')
    return after.children_user + after.children_system - before.children_user - before.children_system


def _lidar_rows(seconds: float) -> list[dict[str, str]]:
    scenario = replace(scenarios.flat(), wheels=scenarios.WORN_WHEELS, rate=40.0, duration=seconds)
    drives = [simulated(replace(scenario, sensors=(lidar,))) for lidar in _LIDARS]
    rounds = [[_drive_seconds(drive) for drive in drives] for _ in range(_ROUNDS)]
    ordinary, fast = map(min, zip(*rounds, strict=True))
    heads = (f'{lidar.rate:.0f} Hz, {lidar.beams:,} beams (s)' for lidar in _LIDARS)
    row = dict(zip(heads, (f'{ordinary:.2f}', f'{fast:.2f}'), strict=True))
    return [row | _ratio(fast / ordinary, FAST_AT_MOST)]


def _drive_seconds(recording: Recording) -> float:
    """As in a replay, the estimate and the health are worked out for every stamp."""
    run = Run(starting_at(recording.start), recording.walls, print)
    began = process_time()
    for reading in recording.readings:
        run.localizer.add(reading)
        run.step()
    return process_time() - began


def _ratio(ratio: float, aim: float) -> dict[str, str]:
    return {'Ratio': f'{ratio:.2f}', 'Aim': f'{aim}{" (missed)" if ratio > aim else ""}'}


if __name__ == '__main__':
    main()
