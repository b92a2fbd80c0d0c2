"""Slow work, kept off the executor's thread."""

from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from threading import Thread
from typing import Generic, TypeVar

T = TypeVar('T')


class Background(Generic[T]):
    """Runs one job at a time; of those that have to wait, only the newest.

    The threads are daemons, unlike a thread pool's, so that Ctrl-C never waits for a big map.
    """

    def __init__(self) -> None:
        self._running: Future[T] | None = None
        self._waiting: Callable[[], T] | None = None

    def submit(self, job: Callable[[], T]) -> None:
        if self._running:
            self._waiting = job
        else:
            self._running = Future()
            Thread(target=_work, args=(job, self._running), daemon=True).start()

    def poll(self) -> T | None:
        """A finished job's result, once. Raises what the job raised."""
        if not (self._running and self._running.done()):
            return None
        finished, job, self._running, self._waiting = self._running, self._waiting, None, None
        if job:
            self.submit(job)
        return finished.result()

    def wait(self, seconds: float) -> None:
        """Until no job is left, or one has taken this long. Their results are lost."""
        while self._running and wait([self._running], seconds).done:
            with suppress(Exception):
                self.poll()


def _work(job: Callable[[], T], future: Future[T]) -> None:
    try:
        future.set_result(job())
    except Exception as error:
        future.set_exception(error)
