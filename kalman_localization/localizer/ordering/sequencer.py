"""Puts readings on the odometry's clock: holds early ones, and notices silences, offsets and resets."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from math import inf

from kalman_localization.models.readings import Odometry, Range, Scan
from kalman_localization.parameters import Parameters

_MOST_WAITING = 2000
_MOST_SENSORS = 256
"""Bounds on memory."""
_MISSED_PERIODS, _SHORTEST_TIMEOUT = 10, 1.0
"""A source is silent after this many of its periods, and seconds. Its period is averaged over as many."""
_JITTER, _GAP = 1.5, 5.0
"""A message may take this many periods. Beyond the second it is a gap, and says no more of the period."""
_IN_A_ROW = 3
"""It takes this many ranges to show odometry silent, so that one wild stamp does not."""


@dataclass(slots=True)
class Stream:
    """When one source was last heard, and how often it speaks."""

    stamp: float
    """On its own clock."""
    heard: float
    """On the odometry's."""
    period: float = inf
    alone: float = 0.0
    """For how long it has gone on since the last odometry."""
    offset: float | None = None
    """How far its stamps are from the odometry's, if too far to be used."""
    strikes: int = 0

    def tick(self, stamp: float) -> float:
        gap, self.stamp = max(stamp - self.stamp, 0.0), stamp
        if gap:
            self.period = (
                gap
                if self.period == inf
                else self.period + (min(gap, _GAP * self.period) - self.period) / _MISSED_PERIODS
            )
        return gap

    def patience(self, timeout: float) -> float:
        """How long a silence may last. A source that is always slow has up to twice the timeout."""
        slow = min(_JITTER * self.period, 2 * timeout) if self.period < inf else 0.0
        return min(max(_MISSED_PERIODS * self.period, _SHORTEST_TIMEOUT), max(timeout, slow))


class Sequencer:
    """Passes on odometry with increasing stamps, and each range once the time has reached it."""

    def __init__(
        self,
        parameters: Parameters,
        on_odometry: Callable[[Odometry], None],
        on_range: Callable[[Range | Scan], None],
        on_restart: Callable[[Odometry], None],
    ) -> None:
        self.parameters = parameters
        self.dropped: Counter[str] = Counter()
        self._on_odometry, self._on_range, self._on_restart = on_odometry, on_range, on_restart
        self._clear()

    def _clear(self) -> None:
        self.now: float | None = None
        self.odometry: Stream | None = None
        self.odometry_silent = False
        self.sensors: dict[str, Stream] = {}
        self._waiting: deque[Range | Scan] = deque(maxlen=_MOST_WAITING)
        self._skipped = (inf, inf)
        """The last silence of odometry. Stamps from within it are stragglers, and no new start."""
        self._stray: Odometry | None = None
        self._after_stray: deque[Range | Scan] = deque(maxlen=_MOST_WAITING)

    def add_odometry(self, message: Odometry) -> None:
        """A stamp far from the last is a bad message or a new time, and only the next one can tell which."""
        stray, self._stray = self._stray, None
        if self.odometry is None or self.now is None:
            self.odometry = Stream(message.stamp, message.stamp)
            self._advance(message)
            return
        if stray and 0 < message.stamp - stray.stamp < abs(message.stamp - self.odometry.stamp):
            self._follow(stray)
        elif stray:
            self.dropped['odometry with a stray stamp'] += 1
        self._after_stray.clear()

        gap = message.stamp - self.odometry.stamp
        if -self.parameters.history <= gap <= 0 or self._skipped[0] < message.stamp < self._skipped[1]:
            self.dropped['odometry out of order'] += 1
        elif gap < 0 or (message.stamp > self.now + self._patience() and not self._expected(message.stamp)):
            self._stray = message
        else:
            self._advance(message)

    def add_range(self, reading: Range | Scan) -> None:
        stream = self.sensors.get(reading.frame)
        if stream is None:
            if len(self.sensors) >= _MOST_SENSORS:
                self.dropped['too many sensor frames'] += 1
                return
            stream = self.sensors[reading.frame] = Stream(
                reading.stamp, reading.stamp if self.now is None else self.now
            )
        gap = stream.tick(reading.stamp)
        stream.alone += min(gap, self._patience() / _IN_A_ROW)
        self.odometry_silent = self.odometry_silent or stream.alone > self._patience()

        if self.now is not None and reading.stamp <= self.now:
            if self._stray and reading.stamp < self.now - self.parameters.history:
                self._after_stray.append(reading)
            else:
                self._release(reading)
        elif self.odometry_silent and 0 < gap < self.parameters.alarm.timeout and stream.offset is None:
            self.now = reading.stamp
            self._release_waiting(reading)
        else:
            self._waiting.append(reading)

    def _patience(self) -> float:
        timeout = self.parameters.alarm.timeout
        return self.odometry.patience(timeout) if self.odometry else timeout

    def _expected(self, stamp: float) -> bool:
        return any(abs(reading.stamp - stamp) < self.parameters.history for reading in self._waiting)

    def _follow(self, stray: Odometry) -> None:
        assert self.odometry
        if stray.stamp > self.odometry.stamp:
            self._advance(stray)
            return
        held = list(self._after_stray)
        self._clear()
        self._on_restart(stray)
        self.add_odometry(stray)
        for reading in held:
            self.add_range(reading)

    def _advance(self, message: Odometry) -> None:
        assert self.odometry
        if self.odometry_silent:
            self._skipped = self.odometry.stamp, message.stamp
        self.odometry.tick(message.stamp)
        # Ranges move the time on while odometry is silent, and odometry that returns late must not undo that.
        self.now = (
            message.stamp if self.now is None or self.odometry.period == inf else max(self.now, message.stamp)
        )
        self.odometry_silent = False
        for stream in self.sensors.values():
            stream.alone = 0.0
        self._on_odometry(message)
        if self._waiting:
            self._release_waiting()

    def _release_waiting(self, *more: Range | Scan) -> None:
        assert self.now is not None
        readings = sorted([*self._waiting, *more], key=lambda reading: reading.stamp)
        self._waiting.clear()
        for reading in readings:
            if reading.stamp <= self.now:
                self._release(reading, waited=True)
            elif reading.stamp <= self.now + self.parameters.history:
                self._waiting.append(reading)
            else:
                self._release(reading)

    def _release(self, reading: Range | Scan, waited: bool = False) -> None:
        assert self.now is not None
        stream, offset = self.sensors[reading.frame], reading.stamp - self.now
        stream.heard = self.now
        if waited or abs(offset) <= self.parameters.history:
            stream.offset, stream.strikes = None, 0
            self._on_range(reading)
        else:
            self.dropped["range stamped too far from the odometry's clock"] += 1
            stream.strikes += 1
            stream.offset = offset if stream.strikes > 1 else None
