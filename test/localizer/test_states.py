"""The table of states is the one that the manual draws."""

import re
from pathlib import Path

from kalman_localization.localizer.integrity.states import Event, State, next_state


def test_the_manual_draws_every_transition_but_those_that_the_user_asks_for():
    manual = (Path(__file__).parents[2] / 'docs/health.md').read_text()
    drawn = set(re.findall(r'(\w+) --> (\w+): (\w+)', manual))
    asked_for = Event.POSE_GIVEN, Event.SEARCH_REQUESTED
    assert {each for each in drawn if Event[each[2]] not in asked_for} == {
        (state.name, next_state(state, event).name, event.name)
        for state in State
        for event in Event
        if event not in asked_for and next_state(state, event) is not state
    }


def test_only_the_hypothesis_test_or_the_user_makes_a_pose_usable_again():
    for state in (State.SEARCHING, State.DOUBTED, State.LOST):
        events = {event for event in Event if next_state(state, event).is_usable}
        assert events == {Event.POSE_ACCEPTED, Event.POSE_GIVEN}
