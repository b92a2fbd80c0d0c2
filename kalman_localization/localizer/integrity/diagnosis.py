"""From symptoms to one level and one cause. The order of the checks is their precedence."""

from collections.abc import Iterator
from math import degrees, inf
from typing import NamedTuple

from kalman_localization.filters.convergence import uncertainty_ellipse
from kalman_localization.localizer.integrity.monitor import LASTING, Episode
from kalman_localization.localizer.integrity.states import Standing
from kalman_localization.localizer.ordering.sequencer import Sequencer
from kalman_localization.localizer.outputs import Health, Level
from kalman_localization.localizer.pipeline import Pipeline
from kalman_localization.localizer.relocalization.hypotheses import SURE

_HOLDS = 1.0
"""For this many seconds a loss stays up, and a scan that fitted vouches for the pose."""


class Finding(NamedTuple):
    level: Level
    cause: str
    message: str


_HEALTHY = Finding(Level.OK, '', 'Tracking: the ranges agree with the map.')
_SEARCHING = Finding(
    Level.ERROR, 'starting', 'Searching the map for the robot. Drive on, or give an initial pose.'
)
_FOUND = Finding(
    Level.ERROR,
    'starting',
    'A place has been found. It is confirmed when it also fits walls that have not been seen yet: '
    'drive on, or give an initial pose.',
)
_GIVEN = Finding(
    Level.WARN, 'starting', 'The pose is not confirmed yet. Drive on, so that more walls are seen.'
)
_GIVEN_AMONG_OTHERS = Finding(
    Level.WARN,
    'starting',
    'The pose is not confirmed yet, as other places look alike. Drive on until they differ.',
)
_AMBIGUOUS = Finding(
    Level.ERROR,
    'ambiguous',
    'Several places look alike. Drive on until they differ, or give an initial pose.',
)
_LOST = Finding(
    Level.ERROR,
    'lost',
    'The ranges do not fit the map here. Check that it is the right map; drive on, or give an initial pose.',
)


class Symptoms(NamedTuple):
    sequencer: Sequencer
    pipeline: Pipeline
    unmounted: frozenset[str]
    idle: float
    """Seconds for which nothing at all has arrived."""


def diagnose(symptoms: Symptoms) -> Health:
    """The first of the most severe findings."""
    pipeline, worst = symptoms.pipeline, _HEALTHY
    for check in (_inputs, _setup, _pose, _sensors, _consistency):
        for finding in check(symptoms):
            if finding.level > worst.level:
                worst = _blamed_on_clock(worst, finding)
        if worst.level is Level.ERROR:
            break
    if worst.level is Level.WARN and worst.cause != 'starting' and pipeline.trust.standing is Standing.GIVEN:
        # Any other warning would say that the pose is trusted.
        worst = Finding(Level.WARN, 'starting', f'The pose is not confirmed yet. {worst.message}')
    return Health(*worst, pipeline.monitor.snis.snis, pipeline.monitor.threshold)


def _blamed_on_clock(earlier: Finding, graver: Finding) -> Finding:
    """Wrong stamps are the reason for whatever else goes wrong with the ranges."""
    explained = earlier.cause == 'clock' and graver.cause in ('lost', 'odometry', 'inconsistent')
    return earlier._replace(level=graver.level) if explained else graver


def _inputs(symptoms: Symptoms) -> Iterator[Finding]:
    """Nothing else can be judged unless the map and the readings arrive."""
    sequencer = symptoms.sequencer
    timeout, odometry = sequencer.parameters.alarm.timeout, sequencer.odometry
    if symptoms.pipeline.tracker.walls is None:
        yield Finding(
            Level.ERROR, 'no_map', 'There is no map. Set the parameter map, or check the map topic.'
        )
    if sequencer.odometry_silent or symptoms.idle > (odometry.patience(timeout) if odometry else timeout):
        yield Finding(
            Level.ERROR, 'no_odometry', 'Odometry is silent. Check the base driver and the odom topic.'
        )
    if odometry is None:
        yield Finding(Level.ERROR, 'starting', 'Waiting for the first odometry.')

    patience, skewed, heard = 0.0, None, symptoms.pipeline.started
    for frame, stream in sequencer.sensors.items():
        if stream.offset is None:
            patience, heard = max(patience, stream.patience(timeout)), max(heard, stream.heard)
        else:
            skewed = frame, stream.offset
    overdue = (sequencer.now or 0.0) - heard - (patience or timeout)
    trusted = symptoms.pipeline.trust.standing is Standing.TRUSTED
    # Until the pose is trusted, a sensor that cannot be used is the reason: `starting` must not hide it.
    level = Level.ERROR if overdue > LASTING or not (patience or trusted) else Level.WARN
    if skewed:
        yield Finding(
            level,
            'clock',
            f'{skewed[0]} is stamped {skewed[1]:+.2f} s from the odometry. '
            'Check use_sim_time and clock synchronisation.',
        )
    if symptoms.unmounted:
        frames = ', '.join(sorted(symptoms.unmounted))
        yield Finding(
            level,
            'no_mount',
            f'No mount is known for {frames}. Publish it on TF, or set sensors.<frame>.mount.',
        )
    if overdue > 0:
        yield Finding(
            level, 'no_ranges', 'No range or scan arrives. Check the sensors, range_topics and scan_topics.'
        )


def _setup(symptoms: Symptoms) -> Iterator[Finding]:
    if finding := symptoms.pipeline.setup.finding:
        if finding.change.delay:
            yield Finding(Level.WARN, 'clock', finding.message)
        else:
            level = Level.WARN if finding.left_out else Level.ERROR
            yield Finding(level, f'sensor:{finding.frames[0]}', finding.message)


def _pose(symptoms: Symptoms) -> Iterator[Finding]:
    trust, now = symptoms.pipeline.trust, symptoms.sequencer.now or 0.0
    contest, standing = trust.contest, trust.standing
    if contest is None:
        yield _SEARCHING
    elif now - trust.lost_at <= _HOLDS:
        yield _LOST
    elif standing is Standing.GIVEN:
        yield _GIVEN_AMONG_OTHERS if contest.rivalry > -SURE else _GIVEN
    elif standing is not Standing.TRUSTED:
        still_lost = trust.lost_at > -inf and contest.support[0] < 0
        yield _LOST if still_lost else _AMBIGUOUS if contest.rivalry > -SURE else _FOUND


def _sensors(symptoms: Symptoms) -> Iterator[Finding]:
    sequencer = symptoms.sequencer
    assert sequencer.now is not None
    records = symptoms.pipeline.belief.sensors
    for frame, record in records.items():
        if not record.used:
            fault = 'is frozen or covered' if record.frozen else 'disagrees with the other sensors'
            yield Finding(
                Level.WARN if any(other.used for other in records.values()) else Level.ERROR,
                f'sensor:{frame}',
                f'{frame} {fault} and is left out. '
                'Check its driver and its mount, and that its view is clear.',
            )
    timeout = sequencer.parameters.alarm.timeout
    for frame, stream in sequencer.sensors.items():
        if stream.period < inf and sequencer.now - stream.heard > stream.patience(timeout) + _HOLDS / 2:
            yield Finding(
                Level.WARN, f'sensor:{frame}', f'{frame} is silent. Check its driver and its cable.'
            )


def _consistency(symptoms: Symptoms) -> Iterator[Finding]:
    monitor, now = symptoms.pipeline.monitor, symptoms.sequencer.now
    assert now is not None
    alarm = monitor.parameters.alarm
    breached = monitor.snis.breached or monitor.breach.active(now, alarm.hold)
    lasting = breached and monitor.breach.lasting

    def present(symptom: Episode) -> bool:
        """A symptom also stands for as long as the breach that it explains."""
        return symptom.active(now, alarm.hold) or (breached and symptom.last >= monitor.breach.first)

    slipping, occluded = present(monitor.wrong_odometry), present(monitor.occlusion)
    if slipping:
        holds = now - monitor.confirmed_at <= _HOLDS or not (lasting or monitor.wrong_odometry.lasting)
        # A found pose that has never moved as the wheels say may be that of a sensor which is turned.
        is_oriented = symptoms.pipeline.trust.was_given or symptoms.pipeline.setup.is_proven
        yield Finding(
            Level.WARN if holds and is_oriented else Level.ERROR,
            'odometry',
            f'The odometry is wrong: {monitor.odometry_complaint}. '
            'Check for wheel slip, its scale and signs, and the transforms of the sensors.',
        )
    if occluded:
        yield Finding(
            Level.WARN,
            'occluded',
            f'Much of what {monitor.occluded_frame} sees is not on the map; the rest fits. '
            'Check for people or moved furniture.',
        )
    estimate = symptoms.pipeline.estimate(now)
    if estimate and estimate.covariance.item(0) + estimate.covariance.item(4) > alarm.max_sigma**2:
        major, _, direction = uncertainty_ellipse(estimate.covariance[:2, :2])
        if major > alarm.max_sigma:
            yield Finding(
                Level.ERROR if major > 2 * alarm.max_sigma else Level.WARN,
                'unobservable',
                f'No wall measures the direction {degrees(direction):.0f} degrees on the map, '
                f'where sigma is {major:.2f} m. '
                'Drive towards a corner or a door, or point a sensor that way.',
            )
    if breached:
        yield Finding(
            Level.ERROR
            if lasting and not (slipping or occluded) and now - monitor.confirmed_at > _HOLDS
            else Level.WARN,
            'inconsistent',
            'SNIS is over its threshold: the ranges differ from the map by more than their noise. '
            'Check the map, the mounts and the noise parameters.',
        )
    if now - symptoms.pipeline.echo_at > alarm.timeout:
        yield Finding(
            Level.WARN,
            'no_ranges',
            'No sensor has a usable echo. Check that they work, and have a wall in reach.',
        )
