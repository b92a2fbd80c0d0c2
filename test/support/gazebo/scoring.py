"""A run in Gazebo, scored against the true pose."""

from itertools import pairwise
from math import dist, nan, sqrt
from typing import NamedTuple

from kalman_localization.geometry import wrap
from kalman_localization.localizer.outputs import Level

# Seconds of simulated time from one sample to the next.
STEP = 0.1
# A pose is wrong if it is further than this from the truth (m).
WRONG_DISTANCE = 0.5
# Or if its heading is further than this from the truth (rad).
WRONG_HEADING = 0.35


class Sample(NamedTuple):
    """How things stand at the end of a step."""

    time: float
    truth: tuple
    pose: tuple | None
    level: int
    cause: str

    @property
    def stop(self):
        return self.level == Level.ERROR

    @property
    def alarm(self):
        """The node takes a second of real time between two steps for a pause, and says `no_odometry`."""
        return self.stop and self.cause != 'no_odometry'

    @property
    def error(self):
        return dist(self.pose[:2], self.truth[:2]) if self.pose else float('inf')

    @property
    def wrong(self):
        return self.error > WRONG_DISTANCE or abs(wrap(self.pose[2] - self.truth[2])) > WRONG_HEADING


class Stretch(list):
    """The samples of a part of a run."""

    @property
    def seconds(self):
        return len(self) * STEP

    @property
    def causes(self):
        return {sample.cause for sample in self} - {''}

    @property
    def seconds_stopped(self):
        return sum(sample.alarm for sample in self) * STEP

    @property
    def seconds_after_pauses(self):
        return sum(sample.stop and not sample.alarm for sample in self) * STEP

    @property
    def rmse(self):
        """Of the poses that the robot was allowed to steer by (m)."""
        errors = [sample.error for sample in self if sample.pose and not sample.stop]
        return sqrt(sum(error**2 for error in errors) / len(errors)) if errors else nan

    def metres(self, condition=lambda sample: True):
        """How far the robot truly went from the samples that meet the condition."""
        return sum(dist(a.truth[:2], b.truth[:2]) for a, b in pairwise(self) if condition(a))

    @property
    def metres_on_a_wrong_pose(self):
        return self.metres(lambda sample: sample.wrong and not sample.stop)
