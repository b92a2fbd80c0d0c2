"""Errors, believability of the covariance and false alarms over whole recordings, on default parameters."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from benchmarks.common import parameters_from, parser_with_options, present, print_table
from benchmarks.recordings import RECORDED, ROUGH, SPARSE, THINNED, Recording, poses_at, simulated
from benchmarks.tracks import Track, drive
from kalman_localization.geometry import between
from kalman_localization.localizer.outputs import Level
from kalman_localization.models.readings import Odometry, Scan
from kalman_localization.simulation import scenarios

CORRIDORS = {
    'corridor_beams': scenarios.corridor(scenarios.BEAMS),
    'corridor_sonars': scenarios.corridor(scenarios.SONARS),
    'corridor_lidar': scenarios.corridor(tuple(replace(lidar, max_range=3.5) for lidar in scenarios.LIDAR)),
}
ON_WALL = 0.05
"""An echo this near a wall lies on it (m)."""


def main() -> None:
    usual = (*RECORDED, *ROUGH, *SPARSE, *CORRIDORS)
    names = (*usual, *THINNED)
    parser = parser_with_options(__doc__)
    add = parser.add_argument
    add('-r', '--recordings', nargs='+', choices=names, default=usual, metavar='NAME', help=', '.join(names))
    add('-n', '--trials', type=int, default=1, help='seeds for each simulated corridor')
    add(
        '-t',
        '--timeline',
        type=float,
        nargs=2,
        metavar=('FROM', 'TO'),
        help='print these seconds of each run',
    )
    arguments = parser.parse_args()
    parameters = parameters_from(arguments)

    recordings = list(present([name for name in arguments.recordings if name not in CORRIDORS], arguments))
    for name in filter(CORRIDORS.__contains__, arguments.recordings):
        recordings += [simulated(CORRIDORS[name], seed, f'{name} {seed}') for seed in range(arguments.trials)]
    accuracy, alarms = [], []
    for recording in recordings:
        if arguments.timeline:
            zero, (start, end) = recording.readings[0].stamp, arguments.timeline
            track = drive(replace(recording, readings=recording.excerpt(-np.inf, zero + end)), parameters)
            print(f'\n{recording.name}')
            track.print_timeline(None if recording.reference is None else recording.truth, zero, start)
        else:
            track = drive(recording, parameters)
            accuracy.append(_accuracy_row(recording, track))
            alarms.append(_alarm_row(recording, track))
    print_table(f'Accuracy ({parameters.filter})', accuracy)
    print_table('Alarms with no fault put in', alarms)


def median_sigma(track: Track, reference: np.ndarray) -> float:
    """Of the position, at the reference's stamps."""
    return float(np.nanmedian(np.interp(reference[:, 0], track.stamps, track.sigmas)))


def share_on_walls(recording: Recording, track: Track, last: float = np.inf) -> float:
    """The share of echoes that lie on a wall when drawn at the estimate, in the `last` seconds."""
    scans = [r for r in recording.readings if isinstance(r, Scan) and r.stamp > track.stamps[-1] - last]
    path = np.c_[track.stamps, track.poses][np.isfinite(track.poses[:, 0])]
    return float(np.mean(recording.gaps(scans, path) <= ON_WALL))


def share_of_reversals_named(recording: Recording, track: Track) -> float | None:
    """Of the times that the robot backs 20 cm while odometry says forward, how many raise `odometry`."""
    ticks = np.array([(r.stamp, *r.pose) for r in recording.readings if isinstance(r, Odometry)])
    stamps = recording.reference[:, 0]
    true, reported = (
        np.array([between(a, b)[0] for a, b in pairwise(poses)])
        for poses in (recording.reference[:, 1:], poses_at(ticks, stamps))
    )
    edges = np.flatnonzero(np.diff(np.r_[False, (true < -0.01) & (reported > 0.01), False])).reshape(-1, 2)
    raised = track.stamps[track.causes == 'odometry']
    named = [
        np.any((raised >= stamps[a]) & (raised <= stamps[b] + 2.0))
        for a, b in edges
        if true[a:b].sum() < -0.2
    ]
    return float(np.mean(named)) if named else None


def _accuracy_row(recording: Recording, track: Track) -> dict[str, str]:
    row = {'Recording': recording.name}
    if recording.reference is None:
        whole, end = share_on_walls(recording, track), share_on_walls(recording, track, last=5.0)
        return row | {'Echoes within 5 cm of a wall': f'{whole:.0%}; last 5 s {end:.0%}'}
    score = track.score(recording.reference)
    worst = recording.reference[np.argmax(_misses(recording, track)), 0] - recording.readings[0].stamp
    return row | {
        'RMSE (cm)': f'{100 * score.rmse:.2f}',
        'Median (cm)': f'{100 * score.median:.1f}',
        'Worst (cm)': f'{100 * score.worst:.0f} at {worst:.0f} s',
        'Over 0.5 m': f'{score.lost_share:.1%}',
        'Heading median (deg)': f'{score.yaw_median_degrees:.2f}',
        'Inside 95% ellipse': f'{score.inside_95_share:.0%}',
        'Sigma / RMSE': f'{median_sigma(track, recording.reference) / score.rmse:.2f}',
    }


def _misses(recording: Recording, track: Track) -> np.ndarray:
    estimated = poses_at(np.c_[track.stamps, track.poses], recording.reference[:, 0])
    return np.nan_to_num(np.hypot(*(estimated[:, :2] - recording.reference[:, 1:3]).T))


def _alarm_row(recording: Recording, track: Track) -> dict[str, str]:
    row = {
        'Recording': recording.name,
        'WARN': f'{track.share(Level.WARN):.1%}',
        'ERROR': f'{track.share(Level.ERROR):.2%}',
        'Main causes': track.main_causes(),
        'CPU (s)': f'{track.cpu:.1f}',
    }
    if recording.reference is not None and (named := share_of_reversals_named(recording, track)) is not None:
        row['Misreported reversals named'] = f'{named:.0%}'
    return row


if __name__ == '__main__':
    main()
