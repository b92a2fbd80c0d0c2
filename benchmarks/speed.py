"""The localizer's cost in steps. A step is a FilterPy EKF predict plus update: 3 states, 1 measurement."""

import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory
from time import sleep, thread_time

import numpy as np
from rosbags import rosbag2
from rosbags.highlevel import AnyReader

from benchmarks.common import parser_with_options, present, print_table
from benchmarks.filters import Problem, seconds_a_step, theirs
from benchmarks.recordings import FOLDER, SIMULATED, Recording, is_present, load, simulated
from benchmarks.tracks import starting_at
from kalman_localization.localizer.localizer import Localizer
from kalman_localization.maps.plan import Walls
from kalman_localization.models.readings import Odometry, Reading
from kalman_localization.replay.run import Run
from kalman_localization.report.page import write_report
from kalman_localization.report.recorder import Recorder
from kalman_localization.simulation import scenarios
from kalman_localization.simulation.sensors import Lidar

_PROBLEM = Problem(3, 1)
_FILTERPY = theirs('EKF', _PROBLEM)[1]
_WARM_UP, _READINGS, _BATCH = 200, 5_000, 100


def yardstick() -> float:
    """CPU seconds for a step, just now."""
    return seconds_a_step(_FILTERPY, _PROBLEM)


def _clock_cost() -> float:
    began = thread_time()
    return thread_time() - began


def steps_for_each_kind(recording: Recording) -> dict[str, float]:
    """The mean cost of each kind of reading. An odometry tick includes its estimate."""
    localizer = Localizer(starting_at(recording.start), recording.walls)
    costs = defaultdict(list)
    steps = []
    for number, reading in enumerate(islice(_odometry_first(recording.readings), _READINGS)):
        began = thread_time()
        localizer.add(reading)
        if isinstance(reading, Odometry):
            assert localizer.estimate
        if number > _WARM_UP:
            costs[type(reading).__name__].append(thread_time() - began - _clock_cost())
        if number % _BATCH == 0:
            steps.append(yardstick())
    return {kind: mean(seconds) / mean(steps) for kind, seconds in costs.items()}


def _odometry_first(readings: Iterable[Reading]) -> Iterator[Reading]:
    """Each range after the odometry that covers it, or its cost would be counted as that tick's."""
    now, waiting = -np.inf, []
    for reading in readings:
        if isinstance(reading, Odometry):
            now = reading.stamp
            yield reading
        else:
            waiting.append(reading)
        while waiting and waiting[0].stamp <= now:
            yield waiting.pop(0)


def _with_more_walls(recording: Recording, copies: int) -> Recording:
    assert isinstance(recording.plan, Walls)
    shifts = [(12.0 * (copy % 5), 9.0 * (copy // 5)) * 2 for copy in range(copies)]
    plan = Walls(np.vstack([recording.plan.segments + shift for shift in shifts]))
    return replace(recording, name=f'{recording.name}, {copies} times the walls', plan=plan)


def _peak_megabytes(bag: Path, out: Path) -> float:
    """Of a replay in the intel building, as a process of its own."""
    command = [sys.executable, '-m', 'kalman_localization', 'replay', bag, '--out', out, '--no-report']
    start = ['--map', FOLDER / 'intel/map.yaml', '--initial-pose', *map(str, load('intel').start)]
    kibibytes = 0
    with subprocess.Popen(command + start, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        status = Path(f'/proc/{process.pid}/status')
        while process.poll() is None:
            # The child's own high-water mark: its rusage starts from this process's.
            peaks = [line.split()[1] for line in status.read_text().splitlines() if line.startswith('VmHWM')]
            kibibytes = int(peaks[0]) if peaks else kibibytes
            sleep(0.1)
    assert process.returncode == 0, f'the replay of {bag} failed'
    return kibibytes * 1024 / 1e6


def _report(recording: Recording) -> dict[str, str]:
    """What it costs to draw and write the report of a whole drive."""
    recorder = Recorder()
    run = Run(starting_at(recording.start), recording.walls, print, recorder)
    for reading in recording.readings:
        for correction in run.localizer.add(reading):
            recorder.add_correction(correction)
        run.step()
    with TemporaryDirectory() as scratch:
        page, began = Path(scratch, 'report.html'), thread_time()
        write_report(page, recorder, recording.plan, recording.name)
        return {'CPU': f'{thread_time() - began:.1f} s', 'Size': f'{page.stat().st_size / 1e6:.1f} MB'}


def _first_part(bag: Path, share: float, copy: Path) -> Path:
    with (
        AnyReader([bag]) as reader,
        rosbag2.Writer(copy, version=8, storage_plugin=rosbag2.StoragePlugin.MCAP) as writer,
    ):
        topics = {
            c.id: writer.add_connection(c.topic, c.msgtype, typestore=reader.typestore)
            for c in reader.connections
        }
        for connection, stamp, data in islice(reader.messages(), int(share * reader.message_count)):
            writer.write(topics[connection.id], stamp, data)
    return copy


def main() -> None:
    parser = parser_with_options(__doc__)
    parser.add_argument('--no-replay', action='store_true', help='leave out the whole replays')
    arguments = parser.parse_args()
    flat = simulated(scenarios.flat((Lidar(beams=360, clutter=0.02),)), name='flat, 360 beams')
    beams = simulated(replace(SIMULATED['flat_beams'], duration=60.0), name='flat, thin beams')
    sonars = simulated(replace(SIMULATED['flat_sonars'], duration=60.0), name='flat, sonars')
    recordings = [
        *present(('fr079', 'gazebo_drift', 'intel_4_ranges', 'create_sonar'), arguments),
        *(flat, _with_more_walls(flat, 10), beams, _with_more_walls(beams, 10), sonars),
    ]
    rows = [
        {'Drive': drive.name} | {kind: f'{steps:.2f}' for kind, steps in steps_for_each_kind(drive).items()}
        for drive in recordings
    ]
    print_table(f'Mean steps a reading (a step took {yardstick() * 1e6:.0f} microseconds)', rows)

    if is_present('intel') and not arguments.no_replay:
        with TemporaryDirectory() as scratch:
            whole, out = FOLDER / 'intel/bag', Path(scratch, 'out')
            bags = {'A tenth of the bag': _first_part(whole, 0.1, Path(scratch, 'tenth')), 'All of it': whole}
            peaks = {name: f'{_peak_megabytes(bag, out):.0f} MB' for name, bag in bags.items()}
        print_table('Peak memory of replaying intel with no report', [peaks])
        print_table('Writing the report of intel', [_report(load('intel'))])


if __name__ == '__main__':
    main()
