"""Prints the CPU seconds of a simulated drive with a ring of 24 sonars at 15 Hz.

`benchmarks.cpu` also runs this file on an earlier release, so it uses only what that release has.
"""

from dataclasses import replace
from math import cos, sin, tau
from time import process_time

from benchmarks.recordings import simulated
from benchmarks.tracks import starting_at
from kalman_localization.replay.run import Run
from kalman_localization.simulation import scenarios
from kalman_localization.simulation.sensors import Ranger

_SONARS = 24


def main() -> None:
    yaws = [number * tau / _SONARS for number in range(_SONARS)]
    sonar = Ranger('', (0.0, 0.0, 0.0), 0.43, max_range=4.0, rate=15.0, clutter=0.03, missed=0.03)
    ring = tuple(
        replace(sonar, frame=f'sonar_{number}', mount=(0.2 * cos(yaw), 0.2 * sin(yaw), yaw))
        for number, yaw in enumerate(yaws)
    )
    recording = simulated(replace(scenarios.flat(ring), rate=30.0, duration=30.0))
    run = Run(starting_at(recording.start), recording.walls, print)
    began = process_time()
    for reading in recording.readings:
        run.localizer.add(reading)
        run.step()
    print(process_time() - began)


if __name__ == '__main__':
    main()
