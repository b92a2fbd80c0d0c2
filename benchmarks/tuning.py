"""How well `tune` recovers known errors, whether its values hold on unseen data, and how long it takes."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from time import process_time
from typing import Any

import numpy as np

from benchmarks.common import parameters_from, parser_with_options, present, print_table
from benchmarks.recordings import Recording, poses_at, simulated
from benchmarks.tracks import DEFAULTS, Track, follow, starting_at
from kalman_localization.localizer.localizer import Localizer
from kalman_localization.localizer.outputs import Level
from kalman_localization.models.readings import Odometry, Range, Reading
from kalman_localization.parameters import Parameters
from kalman_localization.settings.schema import build
from kalman_localization.simulation import scenarios
from kalman_localization.simulation.robot import Scenario, Wheels
from kalman_localization.simulation.sensors import Lidar, Ranger
from kalman_localization.tuning.findings import NOISES, written
from kalman_localization.tuning.survey import mounted
from kalman_localization.tuning.thinning import thinned
from kalman_localization.tuning.tuner import tune

_REAL, _MORE_REAL = ('create_sonar', 'csail'), ('fr079', 'intel', 'intel_4_ranges')
_WHEELS = Wheels(distance_scale=1.03, turn_scale=0.96, veer=0.015, distance_noise=0.015, turn_noise=0.025)
_BIAS, _TIME_OFFSET = 0.04, -0.08
_TEN_MINUTES = replace(scenarios.flat(), wheels=_WHEELS, duration=600.0)
_SENSORS = {'lidar': scenarios.LIDAR, '4 beams': scenarios.BEAMS}
_RING = tuple(
    Ranger(f'sonar_{k}', (0.0, 0.0, k * np.pi / 6), 0.3, max_range=5.0, rate=20.0, clutter=0.05)
    for k in range(12)
)
_FAST = replace(_TEN_MINUTES, rate=200.0, sensors=(Lidar(beams=720, rate=40.0, sweep=0.02), *_RING))


def with_errors(recording: Recording, frame: str, bias: float, time_offset: float) -> Recording:
    """The recording with a sensor that needs that `bias` and `time_offset`."""

    def spoilt(reading: Reading) -> Reading:
        if isinstance(reading, Odometry) or reading.frame != frame:
            return reading
        if isinstance(reading, Range):
            return reading._replace(stamp=reading.stamp - time_offset, distance=reading.distance + bias)
        return reading._replace(stamp=reading.stamp - time_offset, ranges=reading.ranges + bias)

    return replace(recording, readings=[spoilt(reading) for reading in recording.readings])


def true_calibration(recording: Recording) -> dict[str, float]:
    """What turns the odometry into an exact reference, by least squares, for a robot that never reverses."""
    assert recording.reference is not None
    ticks = np.array([(r.stamp, *r.pose) for r in recording.readings if isinstance(r, Odometry)])
    seconds = np.arange(ticks[0, 0], ticks[-1, 0])
    reported, true = (np.diff(poses_at(path, seconds), axis=0) for path in (ticks, recording.reference))
    distances = np.hypot(*reported[:, :2].T)
    turn_scale, veer = np.linalg.lstsq(np.c_[reported[:, 2], distances], true[:, 2], rcond=None)[0]
    scale = np.hypot(*true[:, :2].T).sum() / distances.sum()
    return {'distance_scale': scale, 'turn_scale': turn_scale, 'veer': veer}


def tuned_values(recording: Recording, parameters: Parameters = DEFAULTS) -> dict[str, Any]:
    """What `tune` would write."""
    readings = list(thinned(recording.readings, parameters.odometry.source))
    tuning = tune(readings, starting_at(recording.start, parameters), recording.walls, warn=lambda _: None)
    return written(tuning.findings)


def second_half(recording: Recording, parameters: Parameters = DEFAULTS) -> tuple[Track, Track, int]:
    """The second half without and with the values tuned on the first, and how many those are."""
    assert recording.reference is not None
    middle, *pose = recording.reference[len(recording.reference) // 2].tolist()
    values = tuned_values(replace(recording, readings=recording.excerpt(-np.inf, middle)), parameters)
    readings = recording.excerpt(middle, np.inf)
    before, after = (
        _followed(readings, recording, starting_at(tuple(pose), each))
        for each in (parameters, build(values, parameters))
    )
    return before, after, len(values)


def _followed(readings: list[Reading], recording: Recording, parameters: Parameters) -> Track:
    return follow(Localizer(parameters, recording.walls), [mounted(r, parameters) for r in readings])


def _recovery(name: str, scenario: Scenario, seed: int, parameters: Parameters) -> dict[str, str]:
    sensor = scenario.sensors[0]
    recording = with_errors(simulated(scenario, seed), sensor.frame, _BIAS, _TIME_OFFSET)
    began = process_time()
    values = tuned_values(recording, parameters)
    took = process_time() - began
    truth = {f'odometry.{field}': value for field, value in vars(scenario.wheels).items()}
    own = {'sigma': sensor.sigma, 'bias': _BIAS, 'time_offset': _TIME_OFFSET}
    truth |= {f'sensors.{sensor.frame}.{field}': value for field, value in own.items()}
    row = {'Sensors': name, 'Seed': str(seed)}
    for parameter, true in truth.items():
        kind, value = parameter.rpartition('.')[2], values.get(parameter)
        if value is None:
            row[kind] = 'left out'
        elif kind in NOISES or kind.endswith('scale'):
            row[kind] = f'{value / true - 1:+.{1 if kind in NOISES else 2}%}'
        else:
            row[kind] = f'{value - true:+.4f}'
    return row | {'CPU (s)': f'{took:.0f}'}


def _simulation(arguments: Namespace) -> Iterator[dict[str, str]]:
    parameters = parameters_from(arguments)
    for name, sensors in (_SENSORS | ({'4 sonars': scenarios.SONARS} if arguments.all else {})).items():
        for seed in range(arguments.seeds):
            yield _recovery(name, replace(_TEN_MINUTES, sensors=sensors), seed, parameters)
    if arguments.all:
        yield _recovery('40 Hz lidar, 12 sonars, 200 Hz odometry', _FAST, 0, parameters)


def _drift(arguments: Namespace) -> Iterator[dict[str, str]]:
    for recording in present(['gazebo_drift'], arguments):
        values = tuned_values(recording, parameters_from(arguments))
        for name, true in true_calibration(recording).items():
            found = values.get(f'odometry.{name}')
            yield {
                'Parameter': name,
                'By the reference': f'{true:.4f}',
                'Found': f'{found:.4f}' if found else 'left out',
            }


def _halves(arguments: Namespace) -> Iterator[dict[str, str]]:
    for recording in present(_REAL + _MORE_REAL * arguments.all, arguments):
        assert recording.reference is not None
        *tracks, count = second_half(recording, parameters_from(arguments))
        reference = recording.reference[len(recording.reference) // 2 :]
        yield {
            'Recording': recording.name,
            'Values set': str(count),
            'RMSE (cm)': ' / '.join(f'{100 * track.score(reference).rmse:.2f}' for track in tracks),
            'WARN': ' / '.join(f'{track.share(Level.WARN):.1%}' for track in tracks),
            'ERROR': ' / '.join(f'{track.share(Level.ERROR):.1%}' for track in tracks),
        }


def _mounts(arguments: Namespace) -> Iterator[dict[str, str]]:
    for recording in present(('depth_2023a', *_REAL * arguments.all), arguments):
        assert recording.reference is not None
        parameters = starting_at(recording.start, parameters_from(arguments))
        values = tuned_values(recording, parameters)
        tracks = (
            _followed(recording.readings, recording, each) for each in (parameters, build(values, parameters))
        )
        found = (f'{name}: {value}' for name, value in values.items() if name.endswith(('.mount', '.scale')))
        yield {
            'Recording': recording.name,
            'Written': ', '.join(found) or 'none',
            'RMSE (cm)': ' / '.join(f'{100 * track.score(recording.reference).rmse:.1f}' for track in tracks),
        }


_TABLES = {
    'simulation': ('Tuning on ten simulated minutes: the error of each value', _simulation),
    'drift': ('Tuning on gazebo_drift', _drift),
    'halves': ('The second half of a recording: defaults / tuned on the first half', _halves),
    'mounts': ('Mounts and range scales: defaults / tuned on the same recording', _mounts),
}


def main() -> None:
    parser = parser_with_options(__doc__)
    parser.add_argument('--only', choices=_TABLES, help='make one table')
    parser.add_argument('--seeds', type=int, default=1, help='simulated drives for each set of sensors')
    parser.add_argument('--all', action='store_true', help='add the slow rows: more sensors and recordings')
    arguments = parser.parse_args()
    for name, (title, rows) in _TABLES.items():
        if arguments.only in (None, name):
            print_table(title, list(rows(arguments)))


if __name__ == '__main__':
    main()
