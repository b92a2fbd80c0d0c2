"""From symptoms to one level and one cause. The order of the checks is their precedence."""

from collections.abc import Iterator
from math import degrees, inf
from typing import NamedTuple

from kalman_localization.filters.convergence import uncertainty_ellipse
from kalman_localization.localizer.drive import Drive
from kalman_localization.localizer.monitor import LASTING, Episode
from kalman_localization.localizer.ordering.sequencer import Sequencer
from kalman_localization.localizer.outputs import Health, Level

Finding = tuple[Level, str, str]


class Symptoms(NamedTuple):
    sequencer: Sequencer
    drive: Drive
    unmounted: frozenset[str]
    idle: float
    """Seconds for which nothing at all has arrived."""


def diagnose(symptoms: Symptoms) -> Health:
    """The first of the most severe findings."""
    worst: Finding = (Level.OK, '', 'Tracking: the ranges agree with the map.')
    for check in (_inputs, _pose, _sensors, _consistency):
        for finding in check(symptoms):
            if finding[0] > worst[0]:
                worst = finding
        if worst[0] is Level.ERROR:
            break
    return Health(*worst, symptoms.drive.monitor.snis.snis, symptoms.drive.monitor.threshold)


def _inputs(symptoms: Symptoms) -> Iterator[Finding]:
    """Nothing else can be judged unless the map and the readings arrive."""
    sequencer = symptoms.sequencer
    timeout, odometry = sequencer.parameters.alarm.timeout, sequencer.odometry
    if symptoms.drive.tracker.walls is None:
        yield Level.ERROR, 'no_map', 'There is no map. Set the parameter map, or check the map topic.'
    if sequencer.odometry_silent or symptoms.idle > (odometry.patience(timeout) if odometry else timeout):
        yield Level.ERROR, 'no_odometry', 'Odometry is silent. Check the base driver and the odom topic.'
    if odometry is None:
        yield Level.ERROR, 'starting', 'Waiting for the first odometry.'

    patience, skewed, heard = 0.0, None, symptoms.drive.started
    for frame, stream in sequencer.sensors.items():
        if stream.offset is None:
            patience, heard = max(patience, stream.patience(timeout)), max(heard, stream.heard)
        else:
            skewed = frame, stream.offset
    overdue = (sequencer.now or 0.0) - heard - (patience or timeout)
    # While there is no pose, a sensor that cannot be used is the reason, and not to be hidden by `starting`.
    level = (
        Level.ERROR if overdue > LASTING or not (patience or symptoms.drive.recovery.trusted) else Level.WARN
    )
    if skewed:
        yield (
            level,
            'clock',
            f'{skewed[0]} is stamped {skewed[1]:+.2f} s from the odometry. '
            'Check use_sim_time and clock synchronisation.',
        )
    if symptoms.unmounted:
        frames = ', '.join(sorted(symptoms.unmounted))
        yield (
            level,
            'no_mount',
            f'No mount is known for {frames}. Publish it on TF, or set sensors.<frame>.mount.',
        )
    if overdue > 0:
        yield level, 'no_ranges', 'No range or scan arrives. Check the sensors, range_topics and scan_topics.'


def _pose(symptoms: Symptoms) -> Iterator[Finding]:
    recovery, belief = symptoms.drive.recovery, symptoms.drive.belief
    if recovery.ambiguous(belief.bank):
        yield (
            Level.ERROR,
            'ambiguous',
            'Several places look alike. Drive on until they differ, or give an initial pose.',
        )
    elif recovery.was_lost:
        yield (
            Level.ERROR,
            'lost',
            'The ranges do not fit the map here. Check that it is the right map; '
            'drive on, or give an initial pose.',
        )
    elif not recovery.trusted:
        yield Level.ERROR, 'starting', 'Searching the map for the robot. Drive on, or give an initial pose.'


def _sensors(symptoms: Symptoms) -> Iterator[Finding]:
    sequencer = symptoms.sequencer
    assert sequencer.now is not None
    records = symptoms.drive.belief.sensors
    for frame, record in records.items():
        if not record.used:
            fault = 'is frozen' if record.repeats else 'disagrees with the other sensors'
            yield (
                Level.WARN if any(other.used for other in records.values()) else Level.ERROR,
                f'sensor:{frame}',
                f'{frame} {fault} and is left out. '
                'Check its driver and its mount, and that its view is clear.',
            )
    timeout = sequencer.parameters.alarm.timeout
    for frame, stream in sequencer.sensors.items():
        if stream.period < inf and sequencer.now - stream.heard > stream.patience(timeout) + 0.5:
            yield Level.WARN, f'sensor:{frame}', f'{frame} is silent. Check its driver and its cable.'


def _consistency(symptoms: Symptoms) -> Iterator[Finding]:
    monitor, now = symptoms.drive.monitor, symptoms.sequencer.now
    assert now is not None
    alarm = monitor.parameters.alarm
    breached = monitor.snis.breached or monitor.breach.active(now, alarm.hold)
    lasting = breached and monitor.breach.lasting

    def present(symptom: Episode) -> bool:
        """A symptom also stands for as long as the breach that it explains."""
        return symptom.active(now, alarm.hold) or (breached and symptom.last >= monitor.breach.first)

    slipping, occluded = present(monitor.wrong_odometry), present(monitor.occlusion)
    if slipping:
        holds = now - monitor.confirmed_at <= 1.0 or not (lasting or monitor.wrong_odometry.lasting)
        yield (
            Level.WARN if holds else Level.ERROR,
            'odometry',
            f'The odometry is wrong: {monitor.odometry_complaint}. '
            'Check for wheel slip, and its scale and signs.',
        )
    if occluded:
        yield (
            Level.WARN,
            'occluded',
            f'Much of what {monitor.occluded_frame} sees is not on the map; the rest fits. '
            'Check for people or moved furniture.',
        )
    estimate = symptoms.drive.estimate(now)
    if estimate and estimate.covariance.item(0) + estimate.covariance.item(4) > alarm.max_sigma**2:
        major, _, direction = uncertainty_ellipse(estimate.covariance[:2, :2])
        if major > alarm.max_sigma:
            yield (
                Level.ERROR if major > 2 * alarm.max_sigma else Level.WARN,
                'unobservable',
                f'No wall measures the direction {degrees(direction):.0f} degrees on the map, '
                f'where sigma is {major:.2f} m. '
                'Drive towards a corner or a door, or point a sensor that way.',
            )
    if breached:
        yield (
            Level.ERROR if lasting and not (slipping or occluded) else Level.WARN,
            'inconsistent',
            'SNIS is over its threshold: the ranges differ from the map by more than their noise. '
            'Check the map, the mounts and the noise parameters.',
        )
    if now - symptoms.drive.echo_at > alarm.timeout:
        yield (
            Level.WARN,
            'no_ranges',
            'No sensor has a usable echo. Check that they work, and have a wall in reach.',
        )
    if not monitor.checked:
        yield Level.WARN, 'starting', 'No range has confirmed the initial pose yet.'
