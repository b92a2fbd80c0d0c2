"""What `replay` prints when it has finished."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from kalman_localization.console import clock, printable
from kalman_localization.evaluation.history import History
from kalman_localization.evaluation.scoring import Score
from kalman_localization.evaluation.verdict import judge
from kalman_localization.localizer.outputs import Level

if TYPE_CHECKING:
    from kalman_localization.map_update.changes import MapChanges

_MAIN_CAUSES = 4
"""Of each level."""
_MAIN_CHANGES = 3


def print_summary(
    history: History, score: Score | None, changes: MapChanges | None, facts: dict[str, str]
) -> None:
    verdict = judge(history, score)
    lines = [
        ('Verdict', f'{verdict.headline}. {verdict.reason}'),
        *_levels(history),
        *(('Note', note) for note in history.notes),
        ('Errors', score.sentence() if score else ''),
        ('Map', _map(changes) if changes else ''),
        *facts.items(),
    ]
    for name, text in lines:
        if text:
            print(f'{name:<8} {printable(text)}'.rstrip())


def _levels(history: History) -> Iterator[tuple[str, str]]:
    """The time at each level, and under it the main causes in the localizer's own words."""
    for level in Level:
        yield level.name, f'{history.share(level):6.1%}  {clock(history.seconds[level]):>12}'
        alarms = [alarm for alarm in history.alarms if alarm.level == level]
        for _, cause, seconds, message in alarms[:_MAIN_CAUSES]:
            yield '', f'{cause} {clock(seconds)}: {message}'


def _map(found: MapChanges) -> str:
    largest = '; '.join(f'{change.kind}, {change.place()}' for change in found.changes[:_MAIN_CHANGES])
    return found.sentence() + (f' The largest: {largest}.' if largest else '')
