"""What was dropped or assumed: counted, and told without flooding the log."""

from collections import Counter
from collections.abc import Callable
from math import inf
from time import monotonic

QUIET_SECONDS = 10.0
MAX_NOTES = 32


class MessageLog:
    def __init__(self, warn: Callable[[str], None]) -> None:
        self.dropped: Counter[str] = Counter()
        self.notes: list[str] = []
        self.latest = ''
        """Why a message was last dropped or left out."""
        self._warn = warn
        self._last_told: dict[str, float] = {}

    def drop(self, reason: str, sentence: str, count: int = 1) -> None:
        """Count messages. `reason` is a fixed phrase, so that the counts stay few."""
        self.dropped[reason] += count
        self.latest = sentence
        self.tell(reason, f'{sentence} ({self.dropped[reason]} dropped so far)')

    def leave_out(self, sentence: str) -> None:
        """Of a message that is sound, but of no use."""
        self.latest = sentence
        self.note(sentence)

    def tell(self, reason: str, sentence: str) -> None:
        """Warn, unless that was done for the same reason a moment ago."""
        now = monotonic()
        if now - self._last_told.get(reason, -inf) >= QUIET_SECONDS:
            self._last_told[reason] = now
            self._warn(sentence)

    def note(self, sentence: str) -> None:
        """Say once what is assumed or left out from now on."""
        if sentence not in self.notes and len(self.notes) < MAX_NOTES:
            self.notes.append(sentence)
            self._warn(sentence)
