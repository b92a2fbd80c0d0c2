"""Runs a localizer over readings and keeps what it said, a row for each stamp as `replay` does."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from time import thread_time

import numpy as np

from benchmarks.recordings import Recording, poses_at
from kalman_localization.evaluation.scoring import LOST, Score, Scorer
from kalman_localization.geometry import Pose
from kalman_localization.localizer.localizer import Localizer
from kalman_localization.localizer.outputs import Estimate, Level
from kalman_localization.models.readings import Reading
from kalman_localization.parameters import Parameters

DEFAULTS = Parameters()

# A faster move than this (m/s) is a jump.
_FASTEST = 3.0
_NO_ESTIMATE = (np.nan,) * 3, np.full((3, 3), np.nan)


@dataclass(frozen=True, eq=False, repr=False)
class Track:
    """Arrays with a row for each stamp. Poses and covariances are NaN while there is no estimate."""

    stamps: np.ndarray
    poses: np.ndarray
    covariances: np.ndarray
    levels: np.ndarray
    causes: np.ndarray
    snis: np.ndarray
    thresholds: np.ndarray
    left_out: list[tuple[float, str]]
    """The stamp and frame of each reading that was compared with the map but not used."""
    cpu: float
    longest_call: float
    """CPU seconds in all, and for the one reading that took longest."""

    def errors(self, truth: np.ndarray) -> np.ndarray:
        """Each row's distance from a dense true path; infinite where there is no estimate."""
        offsets = self.poses[:, :2] - poses_at(truth, self.stamps)[:, :2]
        return np.nan_to_num(np.hypot(*offsets.T), nan=np.inf)

    def metres_astray(self, truth: np.ndarray) -> float:
        """How far the robot or its pose moved, jumps aside, while the pose was wrong and not at ERROR."""
        paths = poses_at(truth, self.stamps)[:, :2], np.nan_to_num(self.poses[:, :2])
        steps = np.array([np.hypot(*np.diff(path, axis=0).T) for path in paths])
        metres = (steps * (steps < _FASTEST * np.diff(self.stamps))).max(axis=0)
        return float(metres.dot(((self.errors(truth) > LOST) & (self.levels != Level.ERROR))[1:]))

    def score(self, reference: np.ndarray) -> Score:
        """The errors at each pose of a reference, however sparse."""
        scorer = Scorer(reference)
        for stamp, pose, covariance in zip(
            self.stamps.tolist(), self.poses.tolist(), self.covariances, strict=True
        ):
            scorer.add(None if np.isnan(pose[0]) else Estimate(stamp, pose, covariance, (0.0, 0.0, 0.0)))
        score = scorer.score()
        assert score is not None, 'there was no estimate in the time that the reference covers'
        return score

    @property
    def sigmas(self) -> np.ndarray:
        """The root of the position's total variance, which is what the RMSE should be."""
        return np.sqrt(self.covariances[:, 0, 0] + self.covariances[:, 1, 1])

    def share(self, level: Level) -> float:
        """The share of the rows that are at that level."""
        return float(np.mean(self.levels == level))

    def main_causes(self, rows: np.ndarray | slice = slice(None)) -> str:
        """The commonest causes in those rows, with their shares."""
        causes = self.causes[rows]
        counts = Counter(causes[causes != ''].tolist()).most_common(3)
        return ', '.join(f'{cause} {count / len(causes):.1%}' for cause, count in counts)

    def print_timeline(self, truth: np.ndarray | None, zero: float, start: float = -np.inf) -> None:
        """A line each half second and at each change of health, from `start` seconds after `zero`."""
        errors = np.full(len(self.stamps), np.nan) if truth is None else self.errors(truth)
        sigmas = self.sigmas
        print('    time   error   sigma      snis threshold  level  cause')
        due, shown = -np.inf, None
        for row, stamp in enumerate(self.stamps):
            health = Level(self.levels[row]).name, self.causes[row]
            if stamp >= zero + start and (stamp >= due or health != shown):
                due, shown = stamp + 0.5, health
                print(
                    f'{stamp - zero:8.2f}{errors[row]:8.3f}{sigmas[row]:8.3f}'
                    f'{self.snis[row]:10.1f}{self.thresholds[row]:10.1f}  {health[0]:5}  {health[1]}'
                )


def starting_at(pose: Pose, parameters: Parameters = DEFAULTS) -> Parameters:
    """The parameters with that initial pose."""
    x, y, yaw = map(float, pose)
    return replace(parameters, initial_pose=replace(parameters.initial_pose, x=x, y=y, yaw=yaw))


def follow(localizer: Localizer, readings: Iterable[Reading]) -> Track:
    """Feed the readings in. Each row holds the last estimate made for its stamp."""
    rows = {}
    left_out = []
    cpu = longest_call = 0.0
    for reading in readings:
        began = thread_time()
        corrections = localizer.add(reading)
        estimate, health = localizer.estimate, localizer.health
        took = thread_time() - began
        cpu, longest_call = cpu + took, max(longest_call, took)
        left_out += [(c.stamp, c.frame) for c in corrections if not c.used]
        if (stamp := localizer.stamp) is not None:
            where = _NO_ESTIMATE if estimate is None else (estimate.pose, estimate.covariance.copy())
            rows[stamp] = (stamp, *where, health.level, health.cause, health.snis, health.threshold)
    stamps, poses, covariances, levels, causes, snis, thresholds = map(
        np.array, zip(*rows.values(), strict=True)
    )
    return Track(stamps, poses, covariances, levels, causes, snis, thresholds, left_out, cpu, longest_call)


def drive(recording: Recording, parameters: Parameters = DEFAULTS) -> Track:
    """The whole recording, from its own initial pose."""
    return follow(Localizer(starting_at(recording.start, parameters), recording.walls), recording.readings)
