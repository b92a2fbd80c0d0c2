"""Was the robot localized, and if not, why? In two sentences, for the page and the terminal."""

from typing import NamedTuple

from kalman_localization.console import clock
from kalman_localization.evaluation.history import History
from kalman_localization.evaluation.scoring import LOST, Score
from kalman_localization.localizer.outputs import Level

QUIET_SHARE = 0.05
"""A statistical test warns now and then when all is well."""
_MOSTLY = 0.5
"""With a larger share of the time at ERROR, the run as a whole has failed."""
_ROUNDING, _AT_ONCE = 1e-6, 1.0
"""Seconds: less than the first is no time at all, and a start-up under the second is not worth telling."""


class Verdict(NamedTuple):
    level: Level
    headline: str
    reason: str


def judge(history: History, score: Score | None = None) -> Verdict:
    """By the localizer's own health. What a reference shows it to have missed comes first."""
    verdict = _by_health(history)
    if not (score and score.lost_share):
        return verdict
    if not score.misled_share:
        return verdict._replace(reason=f'{verdict.reason} It was over {LOST} m off only while at ERROR.')
    level = max(verdict.level, Level.WARN if score.misled_share <= QUIET_SHARE else Level.ERROR)
    off = f'It was over {LOST} m off, with no ERROR, at {score.misled_share:.1%} of the reference poses.'
    if verdict.level == Level.OK and level == Level.ERROR:
        rest = "The alarm was quiet: check that the reference is of the base, in the map's frame."
    else:
        rest = f'By its own health: {verdict.headline}. {verdict.reason}'
    return Verdict(level, f'Drove {score.metres_astray:.1f} m on a wrong pose', f'{off} {rest}')


def _by_health(history: History) -> Verdict:
    if history.latest is None:
        return Verdict(Level.ERROR, 'Nothing was recorded', 'No odometry or range arrived.')
    if history.first_trusted is None:
        return _never_trusted(history, history.latest.level)
    found_at = history.first_trusted
    what = 'The given pose was confirmed' if history.kept_given_pose else 'It found its place'
    wait = found_at - history.start
    start_up = f'{what} after {clock(wait)}. ' if wait >= _AT_ONCE else ''
    _, in_doubt, in_error = (
        total - early for total, early in zip(history.seconds, history.start_up, strict=True)
    )
    if history.share(Level.ERROR) > _MOSTLY and in_error > _ROUNDING:
        headline = f'Not localized for {history.share(Level.ERROR):.0%} of the run'
        return Verdict(Level.ERROR, headline, _why(history, Level.ERROR))
    if history.latest.level == Level.ERROR:
        return Verdict(
            Level.ERROR,
            'Not localized at the end',
            f'The cause was "{history.latest.cause}". {history.latest.message}',
        )
    if not history.share(Level.OK):
        return Verdict(Level.WARN, 'In doubt throughout', _why(history, Level.WARN))
    if in_error > _ROUNDING:
        reason = start_up + _why(history, Level.ERROR, since=found_at)
        return Verdict(Level.WARN, f'Localized, except for {clock(in_error)}', reason)
    if in_doubt > QUIET_SHARE * history.duration:
        headline = f'Localized, with warnings for {history.share(Level.WARN):.0%} of the run'
        return Verdict(Level.WARN, headline, start_up + _why(history, Level.WARN, since=found_at))
    rest = f'The health was OK for {history.share(Level.OK):.1%} of {clock(history.duration)}.'
    return Verdict(Level.OK, 'Localized', start_up + rest)


def _never_trusted(history: History, last: Level) -> Verdict:
    if last == Level.ERROR or history.share(Level.ERROR) > _MOSTLY:
        return Verdict(Level.ERROR, 'Never localized', _why(history, Level.ERROR))
    return Verdict(Level.WARN, 'Never confirmed', _why(history, Level.WARN))


def _why(history: History, level: Level, since: float = 0.0) -> str:
    """The cause that lasted longest at that level, in the localizer's own words."""
    incidents = [incident for incident in history.incidents if incident.level == level]
    incidents = [incident for incident in incidents if incident.end > since] or incidents
    if not incidents:
        return 'See the incidents.'
    alarms = {alarm.cause: alarm for alarm in history.alarms if alarm.level == level}
    main = max(incidents, key=lambda i: (alarms[i.cause].seconds, i.end - i.start))
    when = f'from {main.start:.1f} to {main.end:.1f} s'
    return f'The main cause was "{main.cause}", for longest {when}. {alarms[main.cause].message}'
