"""From the state and the symptoms to one level and one cause. The order of the checks is their precedence."""

from collections.abc import Iterator
from math import degrees, inf
from operator import attrgetter
from typing import NamedTuple

from kalman_localization.filters.convergence import uncertainty_ellipse
from kalman_localization.localizer.integrity.states import State
from kalman_localization.localizer.ordering.sequencer import Sequencer
from kalman_localization.localizer.outputs import Health, Level
from kalman_localization.localizer.pipeline import Pipeline
from kalman_localization.localizer.relocalization.hypotheses import SPRT_THRESHOLD
from kalman_localization.localizer.tracking.tracker import RECENT

# After the ranges have stopped, the robot may drive on odometry alone for this long (s).
_DEAD_RECKONING_SECONDS = 2.5
# The best hypothesis fits so poorly that the map is in question, if its misfit is over this.
_POOR_MISFIT = 0.25
_WHAT_TO_DO = 'Check that it is the right map; drive on by hand, or give an initial pose.'


class Finding(NamedTuple):
    level: Level
    cause: str
    message: str


class Symptoms(NamedTuple):
    sequencer: Sequencer
    pipeline: Pipeline
    unmounted: frozenset[str]
    idle: float
    """The seconds for which nothing at all has arrived."""


_HEALTHY = Finding(Level.OK, '', 'Tracking: the ranges agree with the map.')
_AMBIGUOUS = Finding(
    Level.ERROR,
    'ambiguous',
    'Several places look alike. Drive on until they differ, or give an initial pose.',
)


def diagnose(symptoms: Symptoms) -> Health:
    """The first of the most severe findings."""
    pipeline, worst = symptoms.pipeline, _HEALTHY
    for check in (_inputs, _setup, _sensors, _odometry, _pose, _view):
        for finding in check(symptoms):
            if finding.level > worst.level:
                # Wrong stamps are the reason for whatever else goes wrong with the ranges.
                is_explained = worst.cause == 'clock' and finding.cause in (
                    'lost',
                    'odometry',
                    'inconsistent',
                )
                worst = worst._replace(level=finding.level) if is_explained else finding
    if worst.level is Level.WARN and worst.cause != 'starting' and pipeline.state is State.GIVEN:
        # Any other warning would say that the pose is trusted.
        worst = Finding(Level.WARN, 'starting', f'The pose is not confirmed yet. {worst.message}')
    return Health(*worst, *pipeline.monitor.test)


def _inputs(symptoms: Symptoms) -> Iterator[Finding]:
    """Nothing else can be judged unless the map and the readings arrive."""
    sequencer = symptoms.sequencer
    timeout, odometry = sequencer.parameters.alarm.timeout, sequencer.odometry
    if symptoms.pipeline.walls is None:
        yield Finding(
            Level.ERROR, 'no_map', 'There is no map. Set the parameter map, or check the map topic.'
        )
    if sequencer.odometry_silent or symptoms.idle > (odometry.patience(timeout) if odometry else timeout):
        yield Finding(
            Level.ERROR, 'no_odometry', 'Odometry is silent. Check the base driver and the odom topic.'
        )
    if odometry is None:
        yield Finding(Level.ERROR, 'starting', 'Waiting for the first odometry.')

    streams = sequencer.sensors.items()
    skewed = next(((frame, each.offset) for frame, each in streams if each.offset is not None), None)
    usable = [each for _, each in streams if each.offset is None]
    heard = max([symptoms.pipeline.started_at, *(each.heard for each in usable)])
    patience = max(usable, key=attrgetter('period')).patience(timeout) if usable else timeout
    overdue = (sequencer.now or 0.0) - heard - patience
    is_confirmed = symptoms.pipeline.state is State.CONFIRMED
    # Until the pose is confirmed, a sensor that cannot be used is the reason: `starting` must not hide it.
    level = Level.ERROR if overdue > _DEAD_RECKONING_SECONDS or not (usable or is_confirmed) else Level.WARN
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
            level,
            'no_ranges',
            'No range or scan arrives. Check the sensors, range_topics, scan_topics and cloud_topics.',
        )


def _setup(symptoms: Symptoms) -> Iterator[Finding]:
    if mistake := symptoms.pipeline.setup.mistake:
        level = Level.WARN if mistake.change.delay or mistake.is_left_out else Level.ERROR
        yield Finding(
            level, 'clock' if mistake.change.delay else f'sensor:{mistake.frames[0]}', mistake.message
        )


def _sensors(symptoms: Symptoms) -> Iterator[Finding]:
    sequencer, sensors = symptoms.sequencer, symptoms.pipeline.monitor.sensors
    for frame, sensor in sensors.items():
        is_out_of_view = sensor.is_fix and sensor.heard_at < (sequencer.now or 0.0) - RECENT
        if not (sensor.is_used or is_out_of_view):
            fault = 'is frozen or covered' if sensor.is_frozen else 'disagrees with the other sensors'
            yield Finding(
                Level.WARN if any(other.is_used for other in sensors.values()) else Level.ERROR,
                f'sensor:{frame}',
                f'{frame} {fault} and is left out. '
                'Check its driver and its mount, and that its view is clear.',
            )
    timeout, now = sequencer.parameters.alarm.timeout, sequencer.now or 0.0
    for frame, stream in sequencer.sensors.items():
        overdue = now - stream.heard - 0.5
        if overdue > 0 and stream.period < inf and overdue > stream.patience(timeout):
            yield Finding(
                Level.WARN, f'sensor:{frame}', f'{frame} is silent. Check its driver and its cable.'
            )


def _odometry(symptoms: Symptoms) -> Iterator[Finding]:
    pipeline = symptoms.pipeline
    if pipeline.odometry_check.complaint and pipeline.state in (State.CONFIRMED, State.DOUBTED):
        # A found pose that has never moved as the wheels say may be that of a sensor which is turned.
        is_safe = pipeline.state.is_usable and (pipeline.was_given or pipeline.setup.is_proven)
        yield Finding(
            Level.WARN if is_safe else Level.ERROR,
            'odometry',
            f'The odometry is wrong: {pipeline.odometry_check.complaint}. '
            'Check for wheel slip, its scale and signs, and the transforms of the sensors.',
        )


def _pose(symptoms: Symptoms) -> Iterator[Finding]:
    state, relocalizer = symptoms.pipeline.state, symptoms.pipeline.relocalizer
    if state is State.CONFIRMED or relocalizer is None:
        return
    hypotheses = relocalizer.hypotheses
    is_ambiguous, fits = hypotheses.ambiguity > -SPRT_THRESHOLD, hypotheses.best > 0
    if state is State.GIVEN:
        why = (
            ', as other places look alike. Drive on until they differ.'
            if is_ambiguous
            else '. Drive on, so that more walls are seen.'
        )
        yield Finding(Level.WARN, 'starting', f'The pose is not confirmed yet{why}')
    elif state is State.DOUBTED:
        yield Finding(
            Level.ERROR,
            'inconsistent',
            'SNIS has breached its threshold, so the pose is in doubt until the ranges confirm it again. '
            'Drive on by hand; check the map, the mounts and the noise parameters.',
        )
    elif state is State.LOST:
        others = ', and several other places look alike' if is_ambiguous and fits else ''
        yield Finding(Level.ERROR, 'lost', f'The ranges do not fit the map here{others}. {_WHAT_TO_DO}')
    elif relocalizer.has_searched and hypotheses.misfit > _POOR_MISFIT:
        cause = 'ambiguous' if is_ambiguous else 'lost'
        yield Finding(Level.ERROR, cause, f'No place on the map fits the ranges well. {_WHAT_TO_DO}')
    elif is_ambiguous:
        yield _AMBIGUOUS
    else:
        progress = (
            'A place has been found, and must also fit walls that have not been seen yet'
            if symptoms.pipeline.tracker
            else 'The map is being searched for the robot'
        )
        yield Finding(Level.ERROR, 'starting', f'{progress}: drive on, or give an initial pose.')


def _view(symptoms: Symptoms) -> Iterator[Finding]:
    """Whether the sensors see enough of the map to hold the pose."""
    pipeline, now, alarm = symptoms.pipeline, symptoms.sequencer.now, symptoms.sequencer.parameters.alarm
    if now is None or not pipeline.state.is_usable:
        return
    for frame, sensor in pipeline.monitor.sensors.items():
        if sensor.is_occluded:
            yield Finding(
                Level.WARN,
                'occluded',
                f'Much of what {frame} sees is not on the map; the rest fits. '
                'Check for people or moved furniture.',
            )
    estimate = pipeline.estimate(now)
    if estimate and estimate.covariance.item(0, 0) + estimate.covariance.item(1, 1) > alarm.max_sigma**2:
        major, _, direction = uncertainty_ellipse(estimate.covariance[:2, :2])
        if major > alarm.max_sigma:
            yield Finding(
                Level.ERROR if major > 2 * alarm.max_sigma else Level.WARN,
                'unobservable',
                f'No wall measures the direction {degrees(direction):.0f} degrees on the map, '
                f'where sigma is {major:.2f} m. '
                'Drive towards a corner or a door, or point a sensor that way.',
            )
    deadline = pipeline.echo_at + alarm.timeout
    if now > deadline and any(each.heard > deadline for each in symptoms.sequencer.sensors.values()):
        yield Finding(
            Level.WARN,
            'no_ranges',
            'No sensor has a usable echo. Check that they work, and have a wall in reach.',
        )
