"""Does the alarm rise in time, name the right cause, and does the robot find itself again?

Each trial is an excerpt of a recording: 20 s of warm-up from a reference pose, then one fault.
"""

from argparse import ArgumentParser, Namespace
from dataclasses import replace

import numpy as np

from benchmarks.common import parameters_from, parser_with_options, present, print_table
from benchmarks.recordings import RECORDED, SIMULATED, SPARSE, Recording, load, simulated
from benchmarks.tracks import drive, follow
from benchmarks.trials import FAULTS, make_trial
from benchmarks.verdicts import SILENT_AT_MOST, Verdict, judge
from kalman_localization.localizer.localizer import Localizer
from kalman_localization.localizer.outputs import Level
from kalman_localization.parameters import Parameters
from kalman_localization.simulation import scenarios

_TRIALS = {'intel': 20, 'fr079': 20, 'csail': 10, 'intel_4_ranges': 3}
"""The usual recordings, and the trials of each fault on them. The last two cost the most for each trial."""
_FULL, _FEW = 20, 3
_FEWER = {
    'wrong_map': 2,
    'no_ranges': 2,
    'no_odometry': 2,
    'none': _FEW,
    'lasting_scale': _FEW,
    'no_pose': 10,
}
"""At most, of the faults that cost much or hardly depend on the place."""
_PLACES = ('unobservable', 'ambiguous')
"""Faults of the place rather than the robot, which only the simulator has."""
_ASTRAY_FAULTS = ('carried', 'slip', 'no_pose')

Results = dict[tuple[str, str], list[Verdict]]


def main() -> None:
    arguments = _parser().parse_args()
    parameters = parameters_from(arguments)
    results = _run_trials(arguments, parameters)
    if arguments.timeline is not None:
        return
    print_table(
        'Faults', [_fault_row(*key, verdicts) for key, verdicts in results.items() if verdicts[0].trial.cause]
    )
    print_table(
        'No fault',
        [_quiet_row(name, verdicts) for (fault, name), verdicts in results.items() if fault == 'none'],
    )
    searches = {key: verdicts for key, verdicts in results.items() if key[0] in ('carried', 'no_pose')}
    print_table('Finding itself', [_search_row(*key, verdicts) for key, verdicts in searches.items()])
    print_table('Metres driven on a wrong pose', _astray_rows(results))
    print_table('Wrong by over 0.5 m while OK, over all trials', _silence_rows(results))
    if 'unobservable' in arguments.faults:
        print_table('A bare corridor', [_unobservable_row(parameters, arguments.trials or _FEW)])
    if 'ambiguous' in arguments.faults:
        print_table(
            'Two rooms alike, no initial pose', [_ambiguous_row(parameters, arguments.trials or _FEW)]
        )


def _parser() -> ArgumentParser:
    parser = parser_with_options(__doc__)
    faults = (*FAULTS, *_PLACES)
    names = [name for name in (*RECORDED, *SPARSE, *SIMULATED) if name != 'turtlebot4']
    add = parser.add_argument
    add('-f', '--faults', nargs='+', choices=faults, default=faults, metavar='FAULT', help=', '.join(faults))
    add(
        '-r', '--recordings', nargs='+', choices=names, default=_TRIALS, metavar='NAME', help=', '.join(names)
    )
    add('-n', '--trials', type=int, help='for each fault and recording (by default up to 20)')
    add('-v', '--verbose', action='store_true', help='print a line for each trial that fails')
    add(
        '-t',
        '--timeline',
        type=int,
        metavar='TRIAL',
        help='run only the trial of this number, and print its course',
    )
    return parser


def _run_trials(arguments: Namespace, parameters: Parameters) -> Results:
    results: Results = {}
    names = [name for name in arguments.faults if name in FAULTS]
    recordings = list(present(arguments.recordings, arguments)) if names else []
    for name in names:
        for recording in recordings:
            count = arguments.trials or _usual_trials(name, recording)
            for number in range(count) if arguments.timeline is None else [arguments.timeline]:
                trial = make_trial(name, recording, number)
                if trial is None:
                    continue
                verdict = judge(name, trial, parameters)
                results.setdefault((name, recording.name), []).append(verdict)
                if arguments.timeline is not None or (arguments.verbose and verdict.failures):
                    at = trial.onset - recording.readings[0].stamp
                    print(f'-f {name} -r {recording.name} -t {number} (at {at:.0f} s): {verdict}', flush=True)
                if arguments.timeline is not None:
                    verdict.track.print_timeline(trial.truth, trial.onset, start=-3.0)
    return results


def _usual_trials(fault: str, recording: Recording) -> int:
    if fault == 'carried' and recording.lidar_view:
        return _FULL  # Its aim is 95%, which fewer cannot show.
    return min(_TRIALS.get(recording.name, _FULL), _FEWER.get(fault, _FULL))


def _share(values: list[bool]) -> str:
    return f'{np.mean(values):.0%}'


def _delays(values: list[float]) -> str:
    """The median and the worst."""
    ordered = sorted(values)
    return ' / '.join(
        'never' if value == np.inf else f'{value:.1f}' for value in (ordered[len(values) // 2], ordered[-1])
    )


def _fault_row(fault: str, recording: str, verdicts: list[Verdict]) -> dict[str, str]:
    shown = ('named in time', 'holds', 'never silently wrong')
    others = [name for name in verdicts[0].required if name not in shown]
    return {
        'Fault': fault,
        'Recording': recording,
        'Trials': str(len(verdicts)),
        'Alarm in time': _share([v.alarmed <= v.trial.deadline for v in verdicts]),
        'Right cause in time': _share([v.checks['named in time'] for v in verdicts]),
        'Delay, median / worst (s)': _delays([v.named for v in verdicts]),
        'Pose holds': ''
        if fault in ('carried', 'wrong_map')
        else _share([v.checks['holds'] for v in verdicts]),
        'Also': ', '.join(f'{name} {_share([v.checks[name] for v in verdicts])}' for name in others),
    }


def _quiet_row(recording: str, verdicts: list[Verdict]) -> dict[str, str]:
    levels = np.concatenate([v.track.levels[v.track.stamps >= v.trial.onset] for v in verdicts])
    return {
        'Recording': recording,
        'Trials': str(len(verdicts)),
        'Any alarm in 10 s': _share([v.alarmed < np.inf for v in verdicts]),
        'WARN rows': f'{np.mean(levels == Level.WARN):.1%}',
        'ERROR rows': f'{np.mean(levels == Level.ERROR):.1%}',
        'Pose holds': _share([v.checks['holds'] for v in verdicts]),
    }


def _search_row(fault: str, recording: str, verdicts: list[Verdict]) -> dict[str, str]:
    return {
        'After': fault,
        'Recording': recording,
        'Trials': str(len(verdicts)),
        'Right within 15 s': _share([v.checks['found'] for v in verdicts]),
        'And out of ERROR by 20 s': _share(
            [v.checks['found'] and v.track.levels[-1] != Level.ERROR for v in verdicts]
        ),
        'Median / worst (s)': _delays([v.found for v in verdicts]),
        'Ever OK and wrong': str(sum(v.silent_share > 0 for v in verdicts)) if fault == 'no_pose' else '',
        'Longest hold-up (ms)': f'{1e3 * max(v.track.longest_call for v in verdicts):.0f}',
    }


def _astray_rows(results: Results) -> list[dict[str, str]]:
    """For each rig, the median and the worst distance with the pose wrong and the level under ERROR."""
    rows: dict[str, dict[str, str]] = {}
    for (fault, recording), verdicts in results.items():
        if fault in _ASTRAY_FAULTS:
            metres = [verdict.track.metres_astray(verdict.trial.truth) for verdict in verdicts]
            row = rows.setdefault(recording, {'Recording': recording, **dict.fromkeys(_ASTRAY_FAULTS, '')})
            row[fault] = f'{np.median(metres):.1f} / {max(metres):.1f}'
    return list(rows.values())


def _silence_rows(results: Results) -> list[dict[str, str]]:
    rows = []
    for sensors, lidar in (('lidar', True), ('sparse ranges', False)):
        verdicts = [
            v for group in results.values() for v in group if bool(v.trial.recording.lidar_view) == lidar
        ]
        if verdicts:
            silent = sum(v.silent > SILENT_AT_MOST for v in verdicts)
            rows.append(
                {
                    'Sensors': sensors,
                    'Trials': str(len(verdicts)),
                    'For over 3 s': f'{silent} ({silent / len(verdicts):.1%})',
                    'Longest (s)': f'{max(v.silent for v in verdicts):.1f}',
                    'Share of rows': f'{np.mean([v.silent_share for v in verdicts]):.2%}',
                }
            )
    return rows


def _unobservable_row(parameters: Parameters, trials: int, limit: float = 0.25) -> dict[str, str]:
    parameters = replace(parameters, alarm=replace(parameters.alarm, max_sigma=limit))
    delays, off_axis = [], []
    for seed in range(trials):
        track = drive(simulated(replace(scenarios.bare_corridor(), speed=1.0), seed), parameters)
        variances, axes = np.linalg.eigh(track.covariances[:, :2, :2])
        passed = track.stamps[variances[:, 1] > limit**2].min(initial=track.stamps[-1])
        delays.append(track.stamps[track.causes == 'unobservable'].min(initial=np.inf) - passed)
        off_axis.append(np.degrees(np.arcsin(abs(axes[-1, 1, 1]))))
    return {
        'Trials': str(trials),
        '`unobservable` raised': _share([delay < np.inf for delay in delays]),
        f'Delay after sigma passes {limit} m, median / worst (s)': _delays(delays),
        'Long axis off the corridor, worst (deg)': f'{max(off_axis):.1f}',
    }


def _ambiguous_row(parameters: Parameters, trials: int) -> dict[str, str]:
    rooms = load('twin_rooms')
    starts = np.random.default_rng(0).uniform(rooms.truth[0, 0], rooms.truth[-1, 0] - 20.0, trials)
    tracks = [
        follow(Localizer(parameters, rooms.walls), rooms.excerpt(start, start + 20.0)) for start in starts
    ]
    return {
        'Trials': str(trials),
        '`ambiguous` after 20 s': _share([track.causes[-1] == 'ambiguous' for track in tracks]),
        'In ERROR throughout': _share([track.share(Level.ERROR) == 1.0 for track in tracks]),
    }


if __name__ == '__main__':
    main()
