"""Notices one sensor that is heard on two topics, such as a lidar and its filtered copy."""

from collections import defaultdict, deque
from collections.abc import Hashable

_REMEMBERED = 64
"""Marks for each frame: a second or so of a fast sensor."""


class Twins:
    """A mark is something that a message shares only with its copies."""

    def __init__(self) -> None:
        self._recent: dict[str, deque[tuple[str, Hashable]]] = defaultdict(lambda: deque(maxlen=_REMEMBERED))
        self._topics: dict[str, set[str]] = defaultdict(set)

    def original(self, frame: str, topic: str, *marks: Hashable) -> str | None:
        """The other topic that this message has already come on, if there is one."""
        recent, topics = self._recent[frame], self._topics[frame]
        topics.add(topic)
        if len(topics) > 1:
            for other, mark in recent:
                if other != topic and mark in marks:
                    return other
        for mark in marks:
            recent.append((topic, mark))
        return None
