"""Runs a trial and judges what the localizer said."""

from dataclasses import dataclass
from math import inf

import numpy as np

from benchmarks.recordings import poses_at
from benchmarks.tracks import DEFAULTS, Track, follow, starting_at
from benchmarks.trials import FAULTS, Trial
from kalman_localization.evaluation.scoring import LOST
from kalman_localization.localizer.localizer import Localizer
from kalman_localization.localizer.outputs import Level
from kalman_localization.parameters import Parameters

FOUND_WITHIN = 15.0
SILENT_AT_MOST = 3.0


@dataclass(frozen=True, eq=False, repr=False)
class Verdict:
    """Times are seconds after the onset, and infinite for never."""

    trial: Trial
    track: Track
    alarmed: float
    named: float
    """Until any alarm, and until the right cause."""
    found: float
    """Until the pose is right and stays so."""
    worst_error: float
    silent: float
    """The longest time for which the pose was wrong while the level was OK."""
    silent_share: float
    checks: dict[str, bool]
    required: tuple[str, ...]

    @property
    def failures(self) -> list[str]:
        return [name for name in self.required if not self.checks[name]]

    def __str__(self) -> str:
        causes = self.track.main_causes(self.track.stamps >= self.trial.onset)
        return (
            f'failed {self.failures}; alarm {self.alarmed:.1f} s, '
            f'{self.trial.cause or "cause"} {self.named:.1f} s '
            f'(due {self.trial.deadline:.1f}), found {self.found:.1f} s, worst {self.worst_error:.2f} m, '
            f'silent {self.silent:.1f} s; {causes}'
        )


def judge(name: str, trial: Trial, parameters: Parameters = DEFAULTS) -> Verdict:
    """Run a trial of the fault of that name."""
    if trial.start is not None:
        parameters = starting_at(trial.start, parameters)
    track = follow(Localizer(parameters, trial.map_of.walls), trial.readings)
    after = track.stamps >= trial.onset
    if not after.any():  # The localizer's time stood still, so its last word is what counts.
        after[-1] = True
    times, levels, causes = track.stamps[after] - trial.onset, track.levels[after], track.causes[after]
    on_own_map = trial.map_of is trial.recording
    errors = track.errors(trial.truth)[after] if on_own_map else np.full(len(times), inf)

    def first(rows: np.ndarray) -> float:
        return float(times[rows].min(initial=inf))

    alarm, wrong = (levels != Level.OK) & (causes != 'starting'), errors > LOST
    if trial.cause in ('ERROR', 'lost'):
        named = first(alarm & (levels == Level.ERROR) & ((causes == 'lost') | (trial.cause == 'ERROR')))
    else:
        named = first(alarm & (causes == trial.cause))
    found = first(times > times[wrong].max(initial=-inf))
    unnoticed = wrong & (levels == Level.OK)
    silent = _longest(times, unnoticed)
    left_out = [stamp - trial.onset for stamp, frame in track.left_out if f'sensor:{frame}' == trial.cause]
    closing = times > times[-1] - 2.0
    checks = {
        'named in time': named <= trial.deadline,
        'holds': not wrong.any(),
        'found': found <= FOUND_WITHIN,
        'left out': any(0.0 <= time <= trial.lasts for time in left_out),
        'taken back': max(left_out, default=inf) < times[-1] - 2.0 and trial.cause not in causes[closing],
        'not hidden': _still_named(trial, times, causes),
        'never lost': 'lost' not in causes,
        'never OK again': not np.any(levels[times >= min(named, trial.deadline)] == Level.OK),
        'never OK and wrong': not unnoticed.any(),
        'never silently wrong': silent <= SILENT_AT_MOST,
    }
    fault = FAULTS[name]
    required = (
        (*fault.lidar_must, 'never silently wrong') if trial.recording.lidar_view else fault.sparse_must or ()
    )
    if trial.cause:
        required = ('named in time', *required)
    return Verdict(
        trial, track, first(alarm), named, found, errors.max(), silent, unnoticed.mean(), checks, required
    )


def _still_named(trial: Trial, times: np.ndarray, causes: np.ndarray) -> bool:
    """Whether the cause is named over half of the last third of the distance driven."""
    steps = np.hypot(*np.diff(poses_at(trial.truth, times + trial.onset)[:, :2], axis=0).T)
    late = np.cumsum(steps) > steps.sum() * 2 / 3
    return steps[late & (causes[1:] == trial.cause)].sum() >= steps[late].sum() / 2


def _longest(times: np.ndarray, rows: np.ndarray) -> float:
    """The longest unbroken time for which `rows` is true, each row standing until the next."""
    edges = np.flatnonzero(np.diff(np.r_[False, rows, False])).clip(max=len(times) - 1)
    return float(np.max(times[edges[1::2]] - times[edges[0::2]], initial=0.0))
