"""How far the pose can be trusted, as a state machine. `docs/health.md` draws it."""

from enum import Enum, auto


class State(Enum):
    SEARCHING = auto()
    """No pose was given, and global localization has not yet settled on one."""
    GIVEN = auto()
    """The pose came from the user, a file or another map. It may be driven on, but is not confirmed."""
    CONFIRMED = auto()
    """The pose has passed the hypothesis test, and SNIS has stayed under its threshold since."""
    DOUBTED = auto()
    """SNIS has breached its threshold, and the hypothesis test has yet to decide."""
    LOST = auto()
    """The hypothesis test has rejected a pose that had been in use."""

    @property
    def is_usable(self) -> bool:
        return self is State.CONFIRMED or self is State.GIVEN


class Event(Enum):
    POSE_GIVEN = auto()
    SEARCH_REQUESTED = auto()
    MAP_CHANGED = auto()
    SNIS_BREACHED = auto()
    POSE_REJECTED = auto()
    POSE_ACCEPTED = auto()


# For each event, the states in which it has an effect, and the state that it then leads to.
TRANSITIONS = {
    Event.POSE_GIVEN: (set(State), State.GIVEN),
    Event.SEARCH_REQUESTED: (set(State), State.SEARCHING),
    Event.MAP_CHANGED: ({State.CONFIRMED}, State.GIVEN),
    Event.SNIS_BREACHED: ({State.GIVEN, State.CONFIRMED}, State.DOUBTED),
    Event.POSE_REJECTED: ({State.GIVEN, State.DOUBTED}, State.LOST),
    Event.POSE_ACCEPTED: (set(State), State.CONFIRMED),
}


def next_state(state: State, event: Event) -> State:
    sources, target = TRANSITIONS[event]
    return target if state in sources else state
