"""The recent past, kept so that a late reading can be applied at its own stamp."""

from bisect import bisect_right

from kalman_localization.localizer.ordering.odometry_track import Sample
from kalman_localization.localizer.tracking.belief import Belief, Residual
from kalman_localization.localizer.tracking.tracker import Event, Tracker

_MOST_EVENTS = 2000
_CHEAP, _BATCH = 12, 0.15
"""Events that are more than this many events late are applied together, once in this many seconds."""


class Timeline:
    """Events in the order of their stamps, each with the belief that it left."""

    def __init__(self, first: Belief) -> None:
        self.head = first
        """The belief after the newest event."""
        self._stamps, self._events, self._beliefs = [first.sample.stamp], [Event(first.sample)], [first]
        self._late: list[Event] = []
        self._redone_at = first.sample.stamp

    @property
    def start(self) -> Sample:
        """Nothing can be inserted before this moment."""
        return self._events[0].sample

    def insert(self, event: Event, tracker: Tracker) -> list[Residual]:
        """Apply the event where it belongs, and the later ones again. Returns the residuals that are new."""
        self._late.append(event)
        if self._stamps[-1] >= self._redone_at + _BATCH or len(self._late) > _MOST_EVENTS:
            new, self._late, self._redone_at = self._late, [], self._stamps[-1]
        elif len(self._stamps) - self._place(event) <= _CHEAP:
            new = [self._late.pop()]
        else:
            return []

        first = min(map(self._place, new))
        for each in new:
            place = self._place(each)
            self._stamps.insert(place, each.sample.stamp)
            self._events.insert(place, each)
        del self._beliefs[first:]
        residuals, fresh = [], set(map(id, new))
        for each in self._events[first:]:
            self.head, residual = tracker.step(self._beliefs[-1], each)
            self._beliefs.append(self.head)
            if residual and id(each) in fresh:
                residuals.append(residual)
        if len(self._events) > _MOST_EVENTS:
            self.forget_before(self._stamps[_MOST_EVENTS // 2])
        return residuals

    def forget_before(self, stamp: float) -> None:
        stale = bisect_right(self._stamps, stamp) - 1
        if stale > 0:
            del self._stamps[:stale], self._events[:stale], self._beliefs[:stale]

    def _place(self, event: Event) -> int:
        return max(bisect_right(self._stamps, event.sample.stamp), 1)
