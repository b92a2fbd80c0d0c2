"""Notices one sensor that is heard on two topics, such as a lidar and its filtered copy."""

from collections import deque
from collections.abc import Hashable

_REMEMBERED = 64
"""Marks for each frame: a second or so of a fast sensor."""


class Twins:
    """A mark is something that a message shares only with its copies."""

    def __init__(self) -> None:
        self._recent: dict[str, deque[tuple[str, Hashable]]] = {}
        self._topics: dict[str, set[str]] = {}

    def original(self, frame: str, topic: str, *marks: Hashable) -> str | None:
        """The other topic that this message has already come on, if there is one."""
        recent = self._recent.setdefault(frame, deque(maxlen=_REMEMBERED))
        topics = self._topics.setdefault(frame, set())
        topics.add(topic)
        if len(topics) > 1:
            for other, mark in recent:
                if other != topic and mark in marks:
                    return other
        recent.extend((topic, mark) for mark in marks)
        return None
