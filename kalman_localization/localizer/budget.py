"""Long jobs, done a slice at a time so that the pose is never held up.

Their time is counted and not measured, so the results are the same on any computer.
"""

from collections.abc import Generator
from math import inf

Job = Generator[float, None, None]
"""Yields the seconds that each piece of its work should have taken."""

# The share of the time that all jobs together may take.
_DUTY = 0.3
# The most work that is done at once (s).
_MAX_SLICE = 0.015
# Time is earned by odometry, and spent over the few readings that follow. At most this much is saved (s).
_MAX_SAVED = 3 * _MAX_SLICE


class Budget:
    def __init__(self) -> None:
        self.jobs: dict[str, Job] = {}
        """The jobs that are running, by name. They take turns."""
        self._earned, self._worked_at = 0.0, inf

    def work(self, now: float) -> None:
        elapsed, self._worked_at = max(now - self._worked_at, 0.0), now
        self._earned = min(self._earned + _DUTY * elapsed, _MAX_SAVED)
        if not self.jobs or self._earned <= 0:
            return
        name, until = next(iter(self.jobs)), max(self._earned - _MAX_SLICE, 0.0)
        for seconds in (job := self.jobs.pop(name)):
            self._earned -= seconds
            if self._earned <= until:
                self.jobs[name] = job
                return
