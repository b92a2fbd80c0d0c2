"""Notices two publishers on one stream of odometry, and follows one of them.

Each counts from its own origin, so together they jump back and forth. A driver that restarts also jumps, but
never comes back.
"""

from math import dist, hypot, inf

from kalman_localization.geometry import wrap
from kalman_localization.messages.log import MessageLog
from kalman_localization.models.readings import Odometry

# From one message to the next, a source may move this far (m, counting a radian as a metre)...
_STEP_SLACK = 0.1
# ...and further at this speed, on top of the one that it reports (m/s).
_SPEED_SLACK = 2.0
# Once only the other source has been heard for this long, that one is followed (s).
_PATIENCE = 0.5
# The other source is forgotten when it has been silent for this long (s).
_MEMORY = 3.0
# It takes so many jumps away and back to tell a second source from a few bad messages.
_RETURNS_OF_A_SECOND_SOURCE = 5


class OdometrySources:
    """`name` says which stream it is, at the start of a sentence."""

    def __init__(self, name: str, log: MessageLog) -> None:
        self._name, self._log = name, log
        self._followed: Odometry | None = None
        self._other: Odometry | None = None
        """The latest message of each source."""
        self._away_since: float | None = None
        """The stamp of the first message that has come since the followed source's latest."""
        self._returns = 0
        self._returned_at = 0.0

    @property
    def note(self) -> str:
        """Empty unless there are two sources."""
        if self._returns < _RETURNS_OF_A_SECOND_SOURCE:
            return ''
        return (
            f'{self._name} jumps back and forth, so it has two publishers. Only one is followed: stop the '
            'other, or give it a name of its own'
        )

    def follows(self, message: Odometry) -> bool:
        """Whether to use the message. Until a jump has come back, every message is used."""
        if self._continues(message):
            if self._away_since is not None:
                self._returns, self._returned_at = self._returns + 1, message.stamp
            elif self._other and abs(message.stamp - self._returned_at) > _MEMORY:
                self._other, self._returns = None, 0
            self._followed, self._away_since = message, None
            return True
        if self._away_since is None:
            self._away_since = message.stamp
        if abs(message.stamp - self._away_since) >= _PATIENCE:
            self._followed, self._other, self._away_since, self._returns = message, None, None, 0
            return True
        self._other = message
        if self._returns:
            self._log.drop(
                'odometry that jumps back and forth', self.note or f'{self._name} jumps away and back'
            )
        return not self._returns

    def _continues(self, message: Odometry) -> bool:
        """Whether the followed source can have moved so far, and is nearer than the other."""
        if self._followed is None:
            return True
        interval = min(abs(message.stamp - self._followed.stamp), _PATIENCE)
        reach = _STEP_SLACK + (_SPEED_SLACK + hypot(*message.twist[:2]) + abs(message.twist[2])) * interval
        return _step(self._followed, message) <= min(
            reach, _step(self._other, message) if self._other else inf
        )


def _step(a: Odometry, b: Odometry) -> float:
    return dist(a.pose[:2], b.pose[:2]) + abs(wrap(b.pose[2] - a.pose[2]))
