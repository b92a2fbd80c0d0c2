"""The health of a run over time: how long at each level, the incidents, and what was said."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from kalman_localization.localizer.outputs import Health, Level

MAX_INCIDENTS = 200
MAX_NOTES = 40
SAME_INCIDENT_SECONDS = 2.0


@dataclass
class Incident:
    """A stretch with one cause. Times are the history's."""

    start: float
    end: float
    stamp: float
    level: Level
    cause: str


class Alarm(NamedTuple):
    """All the incidents of one cause and level."""

    level: Level
    cause: str
    seconds: float
    message: str
    """The last: the localizer's advice gets better as it learns more."""


class History:
    """Its time is in seconds and runs on from `start`, even where the stamps go back."""

    def __init__(self, start: float = 0.0, pose_given: bool = False) -> None:
        self.start = self.time = start
        self.kept_given_pose = pose_given
        """Whether a pose was given, and was not ruled out before the pose was first trusted."""
        self.rows = 0
        self.restarts = 0
        self.seconds = [0.0, 0.0, 0.0]
        """At each level."""
        self.start_up = [0.0, 0.0, 0.0]
        """The part of those before the pose was first trusted."""
        self.incidents: list[Incident] = []
        """In order of time. Of a great many, the gravest and longest."""
        self.incident_count = 0
        self.first_trusted: float | None = None
        self.latest: Health | None = None
        self._stamp = 0.0
        self._open: dict[tuple[Level, str], Incident] = {}
        self._seconds_by_cause: defaultdict[tuple[Level, str], float] = defaultdict(float)
        self._messages: dict[tuple[Level, str], str] = {}
        self._notes: dict[str, str] = {}

    def add(self, stamp: float, health: Health) -> None:
        """Each health is taken to last until the next."""
        if before := self.latest:
            self.restarts += stamp < self._stamp
            step = max(stamp - self._stamp, 0.0)
            self.time += step
            self.seconds[before.level] += step
            if self.first_trusted is None:
                self.start_up[before.level] += step
            if before.level:
                self._seconds_by_cause[before.level, before.cause] += step
                self._open[before.level, before.cause].end = self.time
        self.rows += 1
        self._stamp, self.latest = stamp, health
        if self.first_trusted is None and health.trusted:
            self.first_trusted = self.time
        if self.first_trusted is None and health.cause == 'lost':
            self.kept_given_pose = False
        if health.level:
            self._messages[health.level, health.cause] = health.message
            incident = self._open.get((health.level, health.cause))
            if incident is None or self.time - incident.end > SAME_INCIDENT_SECONDS:
                self._begin_incident(stamp, health)

    def add_notes(self, sentences: Iterable[str]) -> None:
        """A note that comes again with other numbers takes the place of the earlier one."""
        for sentence in sentences:
            subject = re.sub(r'(?<!\w)-?[\d.]+', '', sentence)
            if subject in self._notes or len(self._notes) < MAX_NOTES:
                self._notes[subject] = sentence

    @property
    def duration(self) -> float:
        return self.time - self.start

    @property
    def ongoing(self) -> Incident | None:
        """The incident that the latest health is a part of."""
        return self._open.get((self.latest.level, self.latest.cause)) if self.latest else None

    @property
    def notes(self) -> list[str]:
        return list(self._notes.values())

    @property
    def alarms(self) -> list[Alarm]:
        """The gravest first, and then the longest."""
        alarms = (Alarm(*key, self._seconds_by_cause[key], said) for key, said in self._messages.items())
        return sorted(alarms, key=lambda alarm: (alarm.level, alarm.seconds), reverse=True)

    def time_of(self, stamp: float) -> float:
        """For a stamp near the latest."""
        return self.time + stamp - self._stamp if self.latest else self.start

    def share(self, level: Level) -> float:
        if self.duration:
            return self.seconds[level] / self.duration
        return float(self.latest is not None and self.latest.level == level)

    def _begin_incident(self, stamp: float, health: Health) -> None:
        if len(self.incidents) == MAX_INCIDENTS:
            self.incidents.remove(min(self.incidents, key=lambda old: (old.level, old.end - old.start)))
        incident = Incident(self.time, self.time, stamp, health.level, health.cause)
        self._open[health.level, health.cause] = incident
        self.incidents.append(incident)
        self.incident_count += 1
