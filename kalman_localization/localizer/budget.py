"""Long jobs, done a slice at a time so that the pose is never held up.

Their time is counted and not measured, so the results are the same on any computer.
"""

from collections import deque
from collections.abc import Generator
from math import inf

Job = Generator[float, None, None]
"""Yields the seconds that each piece of its work should have taken."""

_DUTY, _LONGEST_SLICE = 0.3, 0.015
"""The share of the time that all jobs together may take, and the most at once (s)."""
_MOST_SAVED = 4 * _LONGEST_SLICE
"""Time is earned by odometry, and spent over the few readings that follow each message."""


class Budget:
    def __init__(self) -> None:
        self._jobs: deque[tuple[str, Job]] = deque()
        self._earned, self._worked = 0.0, inf
        """The seconds of work that have been earned, up to this stamp."""

    def is_running(self, name: str) -> bool:
        return bool(self._jobs) and any(name == running for running, _ in self._jobs)

    def start(self, name: str, job: Job) -> None:
        self._jobs.append((name, job))

    def cancel(self, name: str) -> None:
        self._jobs = deque(each for each in self._jobs if each[0] != name)

    def work(self, now: float) -> None:
        """The jobs take turns."""
        elapsed, self._worked = max(now - self._worked, 0.0), now
        self._earned = min(self._earned + _DUTY * elapsed, _MOST_SAVED)
        if not self._jobs or self._earned <= 0:
            return
        (name, job), until = self._jobs.popleft(), max(self._earned - _LONGEST_SLICE, 0.0)
        for seconds in job:
            self._earned -= seconds
            if self._earned <= until:
                self._jobs.append((name, job))
                return
