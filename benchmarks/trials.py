"""Short excerpts of a recording, each with one fault put in at a seeded place where it can show."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from zlib import crc32

import numpy as np

from benchmarks.recordings import Recording, is_present, load, poses_at
from kalman_localization.geometry import Pose
from kalman_localization.models.readings import Odometry, Reading
from kalman_localization.simulation import faults

WARM_UP = 20.0
"""Seconds of sound data before each fault."""
SPARSE_LOST_TRAVEL = 3.0
"""With no lidar, `lost` is due after this much travel (m) rather than after a time."""


@dataclass(frozen=True, eq=False, repr=False)
class Trial:
    """What the localizer is given, and what it should make of it. Times are seconds after `onset`."""

    recording: Recording
    map_of: Recording
    start: Pose | None
    readings: list[Reading]
    truth: np.ndarray
    onset: float
    lasts: float
    cause: str
    """To be named within `deadline`. Empty: none is due; `ERROR`: any at that level."""
    deadline: float


Injection = Callable[[Trial, np.random.Generator], Trial | None]
"""Puts a fault into a sound trial, or gives None if it could not show there."""


@dataclass(frozen=True)
class Fault:
    inject: Injection
    cause: str
    deadline: float
    lasts: float
    watch: float
    """Seconds from the onset to the end of the trial."""
    lidar_must: tuple[str, ...] = ()
    sparse_must: tuple[str, ...] | None = ()
    """Which of the checks in `verdicts` apply; None if the fault needs a lidar."""


def _travel(trial: Trial, seconds: float, parts: int = 1) -> tuple[float, float]:
    """The least that the robot truly moves, and turns, in any of the parts of that time from the onset."""
    x, y, turn = np.diff(poses_at(trial.truth, trial.onset + np.linspace(0.0, seconds, parts + 1)), axis=0).T
    return float(np.hypot(x, y).min()), float(abs(turn).min())


def _stream(transformer: Callable[..., Iterator[Reading]], **settings: object) -> Injection:
    def inject(trial: Trial, random: np.random.Generator) -> Trial:
        readings = transformer(trial.readings, start=trial.onset, end=trial.onset + trial.lasts, **settings)
        return replace(trial, readings=list(readings))

    return inject


def _odometry(distance: float = 0.0, turn: float = 0.0, **settings: float) -> Injection:
    """Wrong odometry, where the robot moves and turns that much in each half of the time allowed."""

    def inject(trial: Trial, random: np.random.Generator) -> Trial | None:
        moved, turned = _travel(trial, trial.deadline, parts=2)
        if moved < distance or turned < turn:
            return None
        return _stream(faults.wrong_odometry, **settings)(trial, random)

    return inject


def _people(trial: Trial, random: np.random.Generator) -> Trial | None:
    return _stream(faults.occluded, seed=int(random.integers(1000)))(trial, random)


def _sensor(
    transformer: Callable[..., Iterator[Reading]], sound: Trial, random: np.random.Generator
) -> Trial | None:
    """One sensor fails, where that moves a third of its echoes off the walls. A lidar counts as three."""
    recording, frames = sound.recording, sound.recording.frames
    if recording.lidar_view:
        sound = replace(sound, readings=list(faults.split(sound.readings, 3, recording.lidar_view)))
        frames = [f'{frames[0]}_{part}' for part in range(3)]
    frame = frames[random.integers(len(frames))]
    broken = _stream(transformer, frame=frame)(sound, random)
    assert broken is not None

    def share_off_walls(trial: Trial) -> float:
        due = [r for r in trial.readings if 0.0 <= r.stamp - trial.onset < trial.deadline]
        own = [r for r in due if not isinstance(r, Odometry) and r.frame == frame]
        return np.sum((gaps := recording.gaps(own, trial.truth)) > 0.15) / max(len(gaps), len(own), 1)

    shows = share_off_walls(broken) - share_off_walls(sound) > 1 / 3
    return replace(broken, cause=f'sensor:{frame}') if shows else None


def _carry(trial: Trial, random: np.random.Generator) -> Trial | None:
    """The drive goes on from another moment of the recording, at least 2 m away."""
    recording, watch = trial.recording, trial.readings[-1].stamp - trial.onset
    resume, *landing = recording.truth[random.integers(len(recording.truth))]
    onward = _during(recording.truth, resume, resume + watch) + np.array([trial.onset - resume, 0, 0, 0])
    jump = poses_at(trial.truth, [trial.onset])[0] - landing
    if resume + watch > recording.truth[-1, 0] or np.hypot(*jump[:2]) < 2.0:
        return None
    deadline = trial.deadline
    if not recording.lidar_view:
        far_enough = np.cumsum(np.hypot(*np.diff(onward[:, 1:3], axis=0).T)) >= SPARSE_LOST_TRAVEL
        if not far_enough.any():
            return None
        deadline = onward[1 + far_enough.argmax(), 0] - trial.onset
    before = [reading for reading in trial.readings if reading.stamp < trial.onset]
    readings = faults.splice(before, recording.excerpt(resume, resume + watch), trial.onset - resume)
    truth = np.vstack([trial.truth[trial.truth[:, 0] < trial.onset], onward])
    return replace(trial, readings=list(readings), truth=truth, deadline=deadline)


def _without_pose(trial: Trial, random: np.random.Generator) -> Trial | None:
    """The localizer starts at the onset with no initial pose, and the robot drives off."""
    if _travel(trial, 15.0)[0] < 1.0:
        return None
    return replace(trial, start=None, readings=[r for r in trial.readings if r.stamp >= trial.onset])


def _wrong_map(trial: Trial, random: np.random.Generator) -> Trial | None:
    """The localizer starts at the onset, at a free place on the map of another building."""
    name = trial.recording.name
    other = 'twin_rooms' if name.startswith('flat') else 'fr079' if name.startswith('intel') else 'intel'
    if not is_present(other):
        return None
    map_of = load(other)
    assert map_of.reference is not None
    _, x, y, yaw = map_of.reference[random.integers(len(map_of.reference))]
    readings = [reading for reading in trial.readings if reading.stamp >= trial.onset]
    return replace(trial, map_of=map_of, start=(x, y, yaw), readings=readings)


_HOLDS = ('holds',)
_SWAPPED = ('holds', 'left out', 'taken back')

FAULTS = {
    'none': Fault(lambda trial, random: trial, '', inf, 10.0, 10.0, _HOLDS, _HOLDS),
    'carried': Fault(_carry, 'lost', 3.0, inf, 20.0, ('found',)),
    'slip': Fault(_odometry(slip=0.5), 'odometry', 3.0, 3.0, 8.0, _HOLDS),
    'scale': Fault(_odometry(distance=0.2, scale=1.5), 'odometry', 3.0, 6.0, 8.0, _HOLDS),
    'lasting_scale': Fault(
        _odometry(distance=0.2, scale=1.5), 'odometry', 3.0, 40.0, 40.0, ('holds', 'not hidden')
    ),
    'sign': Fault(_odometry(distance=0.15, scale=-1.0), 'odometry', 3.0, 6.0, 8.0, _HOLDS),
    'turn_sign': Fault(_odometry(turn=0.2, turn_scale=-1.0), 'odometry', 3.0, 6.0, 8.0, _HOLDS),
    'heading': Fault(_odometry(spin=0.3), 'odometry', 3.0, 6.0, 8.0, _HOLDS),
    'frozen': Fault(partial(_sensor, faults.frozen), 'sensor', 5.0, 10.0, 20.0, _SWAPPED, _SWAPPED),
    'biased': Fault(partial(_sensor, faults.biased), 'sensor', 5.0, 10.0, 20.0, _SWAPPED, _SWAPPED),
    'askew': Fault(partial(_sensor, faults.askew), 'sensor', 5.0, 10.0, 20.0, _SWAPPED, _SWAPPED),
    'occluded': Fault(_people, 'occluded', 5.0, 10.0, 12.0, ('holds', 'never lost'), None),
    'wrong_map': Fault(_wrong_map, 'ERROR', 5.0, inf, 30.0, ('never OK again',), ('never OK again',)),
    'no_ranges': Fault(_stream(faults.silent_ranges), 'no_ranges', 5.0, 6.0, 6.0),
    'no_odometry': Fault(_stream(faults.silent_odometry), 'no_odometry', 5.0, 6.0, 6.0),
    'no_pose': Fault(
        _without_pose, '', inf, inf, 20.0, ('found', 'never OK and wrong'), ('never OK and wrong',)
    ),
}


def make_trial(name: str, recording: Recording, number: int) -> Trial | None:
    """That trial of the fault, always the same; None if the recording has no place for it."""
    fault, truth = FAULTS[name], recording.truth
    assert recording.reference is not None
    if fault.sparse_must is None and not recording.lidar_view:
        return None
    random = np.random.default_rng([crc32(name.encode()), number])
    starts = _during(recording.reference, truth[0, 0], truth[-1, 0] - WARM_UP - fault.watch)
    for begin, x, y, yaw in random.permutation(starts)[:300]:
        onset = truth[truth[:, 0].searchsorted(begin + WARM_UP), 0]
        end = onset + fault.watch
        readings, path = recording.excerpt(begin, end), _during(truth, begin - 1.0, end + 1.0)
        sound = Trial(
            recording, recording, (x, y, yaw), readings, path, onset, fault.lasts, fault.cause, fault.deadline
        )
        if trial := fault.inject(sound, random):
            return trial
    return None


def _during(path: np.ndarray, start: float, end: float) -> np.ndarray:
    return path[(path[:, 0] >= start) & (path[:, 0] < end)]
