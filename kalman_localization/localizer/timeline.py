"""The recent past, kept so that a late reading can be applied at its own stamp."""

from bisect import bisect_right

from kalman_localization.localizer.belief import Belief, Outcome
from kalman_localization.localizer.tracker import Event, Tracker

_MOST_EVENTS = 2000


class Timeline:
    """Events in the order of their stamps, each with the belief that it left."""

    def __init__(self, first: Belief) -> None:
        self.head = first
        """The belief after the newest event."""
        self._stamps, self._events, self._beliefs = [first.sample.stamp], [Event(first.sample)], [first]

    @property
    def start(self) -> float:
        """Nothing can be inserted before this stamp."""
        return self._stamps[0]

    def insert(self, event: Event, tracker: Tracker) -> Outcome | None:
        """Apply the event where it belongs, and the later ones again."""
        index = max(bisect_right(self._stamps, event.sample.stamp), 1)
        belief, outcome = tracker.step(self._beliefs[index - 1], event)
        self._stamps.insert(index, event.sample.stamp)
        self._events.insert(index, event)
        self._beliefs[index:] = [belief]
        for later in self._events[index + 1 :]:
            belief = tracker.step(belief, later)[0]
            self._beliefs.append(belief)
        self.head = belief
        if len(self._events) > _MOST_EVENTS:
            self.forget_before(self._stamps[_MOST_EVENTS // 2] + 1e-6)
        return outcome

    def forget_before(self, stamp: float) -> None:
        stale = bisect_right(self._stamps, stamp) - 1
        if stale > 0:
            del self._stamps[:stale], self._events[:stale], self._beliefs[:stale]
