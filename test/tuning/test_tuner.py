"""Known errors are found, and what a drive cannot show is not made up."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from benchmarks.recordings import is_present, load, simulated
from benchmarks.tracks import DEFAULTS, starting_at
from benchmarks.tuning import second_half, true_calibration, tuned_values, with_errors
from kalman_localization.errors import InputError
from kalman_localization.localizer.outputs import Level
from kalman_localization.maps.plan import Walls
from kalman_localization.models.readings import Odometry, Range, Scan
from kalman_localization.settings.schema import build
from kalman_localization.simulation import faults, scenarios
from kalman_localization.simulation.robot import Wheels
from kalman_localization.simulation.sensors import Lidar, Ranger
from kalman_localization.tuning.findings import Finding, written
from kalman_localization.tuning.fit import Value, fit
from kalman_localization.tuning.survey import Performance, Survey
from kalman_localization.tuning.thinning import thinned
from kalman_localization.tuning.tuner import try_out, tune

WHEELS = Wheels(distance_scale=1.03, turn_scale=0.96, veer=0.015, distance_noise=0.012, turn_noise=0.015)
FLAT = replace(scenarios.flat(), wheels=WHEELS, duration=60.0)


def tuned(recording, parameters=DEFAULTS):
    """The findings by name, the tuning, and the warnings as one text."""
    warnings = []
    readings = list(thinned(recording.readings, 'auto'))
    tuning = tune(readings, starting_at(recording.start, parameters), recording.walls, warnings.append)
    return {finding.name: finding for finding in tuning.findings}, tuning, ' '.join(warnings)


def recorded(name):
    if not is_present(name):
        pytest.skip(f'{name} is absent: set KALMAN_LOCALIZATION_DATA to the folder of public test data')
    return load(name)


@pytest.mark.long
@pytest.mark.parametrize('sensors', [scenarios.LIDAR, scenarios.BEAMS], ids=['lidar', 'beams'])
def test_noise_calibration_bias_and_time_offset_are_recovered(sensors):
    first = sensors[0]
    recording = simulated(replace(FLAT, sensors=sensors, duration=150.0))
    _, tuning, warnings = tuned(with_errors(recording, first.frame, bias=0.04, time_offset=-0.08))
    values = written(tuning.findings)
    for name in ('distance_noise', 'turn_noise'):
        assert values[f'odometry.{name}'] == approx(getattr(WHEELS, name), rel=0.2)
    for name in ('distance_scale', 'turn_scale', 'veer'):
        assert values[f'odometry.{name}'] == approx(getattr(WHEELS, name), abs=0.0048)
    for sensor in sensors:
        own = f'sensors.{sensor.frame}'
        assert values[f'{own}.sigma'] == approx(sensor.sigma, rel=0.2)
        assert values[f'{own}.bias'] == approx(0.04 * (sensor is first), abs=0.006)
        assert values[f'{own}.time_offset'] == approx(-0.08 * (sensor is first), abs=0.012)
    assert tuning.after.mean(tuning.after.log_likelihood) > tuning.before.mean(tuning.before.log_likelihood)
    assert not warnings and not tuning.remark
    assert not [name for name in values if name.endswith(('.mount', '.scale'))]


def test_a_bias_so_large_that_the_sensor_is_left_out_is_found():
    recording = simulated(replace(FLAT, sensors=scenarios.BEAMS))
    values = tuned_values(with_errors(recording, 'beam_left', bias=0.4, time_offset=0.0))
    assert values['sensors.beam_left.bias'] == approx(0.4, abs=0.015)


def test_a_sweeping_lidar_on_another_clock_is_brought_onto_the_odometrys():
    recording = simulated(replace(FLAT, sensors=(Lidar(sweep=0.15),)))
    _, tuning, _ = tuned(with_errors(recording, 'laser', bias=0.0, time_offset=-3600.0))
    assert written(tuning.findings)['sensors.laser.time_offset'] == approx(-3600.0, abs=0.012)
    assert tuning.before.readings == 0
    assert tuning.after.share(Level.OK) > 0.9


@pytest.mark.parametrize('backwards', [False, True])
def test_a_sweep_that_is_stamped_at_its_end_needs_no_time_offset(backwards):
    sweep = 0.15

    def as_published(scan):
        return scan._replace(
            stamp=scan.stamp + sweep, delays=sweep - scan.delays if backwards else scan.delays
        )

    recording = simulated(replace(FLAT, sensors=(Lidar(sweep=sweep),), duration=40.0))
    readings = [as_published(r) if isinstance(r, Scan) else r for r in recording.readings]
    findings, tuning, _ = tuned(replace(recording, readings=readings))
    assert findings['sensors.laser.time_offset'].estimate.value == approx(0.0, abs=0.012)
    assert findings['sensors.laser.sigma'].estimate.value == approx(0.015, rel=0.2)
    assert not [name for name in written(tuning.findings) if name.endswith(('.mount', '.scale'))]


def misdescribed(recording, frame, mount=None, scale=1.0):
    """The recording with a sensor that is said to be at `mount`, and needs that `scale`."""

    def spoilt(reading):
        if isinstance(reading, Odometry) or reading.frame != frame:
            return reading
        field = 'distance' if isinstance(reading, Range) else 'ranges'
        return reading._replace(mount=mount or reading.mount, **{field: getattr(reading, field) / scale})

    return replace(recording, readings=[spoilt(reading) for reading in recording.readings])


def test_a_lidars_mount_and_scale_are_found():
    recording = simulated(replace(FLAT, sensors=(Lidar(mount=(0.1, 0.05, 1.0)),)))
    _, tuning, _ = tuned(misdescribed(recording, 'laser', (0.18, -0.02, 1.05), scale=0.985))
    values = written(tuning.findings)
    assert values['sensors.laser.mount'] == approx((0.1, 0.05, 1.0), abs=0.015)
    assert values['sensors.laser.scale'] == approx(0.985, abs=0.002)
    assert values.get('sensors.laser.bias', 0.0) == approx(0.0, abs=0.005)
    assert tuning.remark.startswith('Either the map is 1.5% too small, or the sensor reads long')


def test_a_narrow_fan_is_not_moved_by_what_a_bias_would_undo():
    """A wide zone hears the nearest wall within it, so a fan's outer zones read short."""
    fans = tuple(
        Lidar(f'fan{k}', (0.0, 0.0, k * np.pi / 2), beams=8, field_of_view=0.8, sigma=0.005) for k in range(4)
    )
    recording = simulated(replace(FLAT, sensors=fans, duration=40.0))
    readings = [
        r._replace(ranges=r.ranges - 0.1 * (1 - np.cos(r.angles))) if isinstance(r, Scan) else r
        for r in recording.readings
    ]
    findings, tuning, _ = tuned(replace(recording, readings=readings))
    assert not [name for name in written(tuning.findings) if name.endswith('.mount')]
    assert 'cannot tell it from' in findings['sensors.fan0.mount[x]'].objection


def test_what_a_first_fit_found_is_not_taken_for_the_value_in_use():
    recording = misdescribed(simulated(replace(FLAT, duration=30.0)), 'laser', (0.2, 0.0, 0.0), scale=1.02)
    given = starting_at(recording.start)
    guessed = build({'sensors.laser.mount': (0.1, 0.0, 0.0), 'sensors.laser.scale': 1.02}, given)
    result = fit(Survey(recording.readings, guessed, recording.walls), recording.walls, given)
    for name, value in (('sensors.laser.mount[x]', 0.1), ('sensors.laser.scale', 1.02)):
        assert name not in result.held and result.values[name].value == approx(value, abs=0.015)


def test_of_several_ranges_only_the_wrong_ones_are_mended():
    recording = simulated(replace(FLAT, sensors=scenarios.BEAMS))
    recording = misdescribed(recording, 'beam_left', (0.08, 0.15, np.pi / 2 + 0.06))
    _, tuning, _ = tuned(misdescribed(recording, 'beam_back', scale=1.04))
    values = {
        name: value for name, value in written(tuning.findings).items() if name.endswith(('.mount', '.scale'))
    }
    assert values == {
        'sensors.beam_left.mount': approx(scenarios.BEAMS[1].mount, abs=0.02),
        'sensors.beam_back.scale': approx(1.04, abs=0.005),
    }
    assert not tuning.remark


@pytest.mark.parametrize('sensors', [scenarios.LIDAR, scenarios.BEAMS], ids=['lidar', 'beams'])
def test_a_map_that_is_too_large_is_reported(sensors):
    recording = simulated(replace(FLAT, sensors=sensors, wheels=Wheels(distance_noise=0.01)))
    x, y, yaw = recording.start
    _, tuning, _ = tuned(
        replace(recording, plan=Walls(1.02 * FLAT.plan.segments), start=(1.02 * x, 1.02 * y, yaw))
    )
    assert re.match(r'The map is (1\.9|2\.0|2\.1)% too large.* by 0\.9[78]', tuning.remark)


def test_given_values_are_starting_points_and_not_added_twice():
    recording = with_errors(simulated(FLAT), 'laser', bias=0.04, time_offset=-0.08)
    given = {'sensors.laser.bias': 0.06, 'sensors.laser.time_offset': -0.03, 'odometry.distance_scale': 0.95}
    values = tuned_values(recording, build(given))
    assert [values[name] for name in given] == approx([0.04, -0.08, 1.03], abs=0.01)


def test_sensors_bound_to_walls_are_tuned():
    sensors = tuple(Ranger(wall, wall=wall, max_range=20.0, sigma=0.05) for wall in ('south', 'west'))
    parameters = build({f'sensors.{sensor.frame}.wall': sensor.wall for sensor in sensors})
    values = tuned_values(simulated(replace(FLAT, sensors=sensors)), parameters)
    assert [values['sensors.south.sigma'], values['sensors.west.sigma']] == approx([0.05, 0.05], rel=0.2)


@pytest.mark.parametrize('wall', ['', 'south'], ids=['free', 'bound'])
def test_a_range_that_says_too_close_is_no_distance(wall):
    sensor = Ranger('side', (0.0, 0.0, -np.pi / 2), wall=wall)
    recording = simulated(replace(FLAT, sensors=(*scenarios.LIDAR, sensor), duration=8.0))
    readings = [
        r._replace(distance=-np.inf, min_range=0.1)
        if isinstance(r, Range) and 104.0 < r.stamp < 104.35
        else r
        for r in recording.readings
    ]
    findings, _, _ = tuned(replace(recording, readings=readings), build({'sensors.side.wall': wall}))
    assert findings['sensors.side.sigma'].estimate.value == approx(sensor.sigma, rel=0.3)


def test_a_straight_bare_corridor_shows_neither_distance_nor_turn_nor_time():
    findings, tuning, _ = tuned(simulated(replace(scenarios.bare_corridor(), duration=40.0)))
    for name in ('odometry.distance_scale', 'odometry.distance_noise', 'odometry.turn_scale'):
        assert findings[name].objection.startswith('not determined'), findings[name]
    assert findings['sensors.laser.time_offset'].objection.startswith('not determined')
    assert written(tuning.findings)['odometry.turn_noise'] == approx(0.02, rel=0.2)


def test_a_parked_robot_shows_nothing_though_its_odometry_jitters():
    recording, random = simulated(replace(FLAT, route=(), duration=10.0)), np.random.default_rng(0)
    readings = [
        r._replace(pose=tuple(random.normal(0.0, 0.003, 3).tolist())) if isinstance(r, Odometry) else r
        for r in recording.readings
    ]
    findings, _, _ = tuned(replace(recording, readings=readings))
    assert {finding.objection for finding in findings.values()} == {'not determined: the robot hardly moved'}


@pytest.mark.parametrize(('sensors', 'seconds'), [(scenarios.LIDAR, 8.0), (scenarios.SONARS, 30.0)])
def test_the_wrong_map_is_refused(sensors, seconds):
    recording = simulated(replace(FLAT, sensors=sensors, duration=seconds))
    with pytest.raises(InputError, match='Check the map'):
        tuned(replace(recording, plan=scenarios.twin_rooms().plan))


def test_a_sensor_that_does_not_fit_the_map_is_not_tuned():
    recording = simulated(replace(FLAT, sensors=(*scenarios.LIDAR, scenarios.BEAMS[1])))
    askew = list(faults.askew(recording.readings, 'beam_left', 0.0, angle=1.0))
    values = tuned_values(replace(recording, readings=askew))
    assert 'sensors.laser.sigma' in values
    assert not [name for name in values if 'beam_left' in name]


def test_a_noise_that_varies_from_place_to_place_is_left_to_be_learnt():
    smooth, rough = (simulated(replace(FLAT, sensors=(Lidar(sigma=sigma),))) for sigma in (0.015, 0.03))
    readings = smooth.excerpt(100.0, 145.0) + rough.excerpt(145.0, 160.0)
    findings, tuning, _ = tuned(replace(smooth, readings=readings))
    assert 'varies from place to place' in findings['sensors.laser.sigma'].objection
    assert 'odometry.turn_noise' in written(tuning.findings)


@pytest.mark.parametrize(('harmful', 'left'), [('', 3), ('sensors.a.sigma', 2), ('odometry.turn_noise', 1)])
def test_noises_that_raise_alarms_are_withdrawn(harmful, left):
    def trial(values):
        return Performance(
            100, 50.0, dof=100, levels=Counter({Level.OK: 90, Level.WARN: 10 * (harmful in values)})
        )

    names = ['odometry.veer', 'odometry.turn_noise', 'sensors.a.sigma']
    tuning = try_out([Finding(name, Value(0.02, 0.001)) for name in names], trial({}), trial)
    assert list(written(tuning.findings)) == names[:left]
    assert tuning.after.share(Level.WARN) == 0


@pytest.mark.parametrize(('log_likelihood', 'left'), [(50.5, 1), (60.0, 2)])
def test_without_the_noises_a_bias_must_raise_the_likelihood(log_likelihood, left):
    names = ['odometry.veer', 'sensors.a.bias']
    before, after = Performance(100, 50.0, dof=100), Performance(100, log_likelihood, dof=100)
    tuning = try_out([Finding(name, Value(0.02, 0.001)) for name in names], before, lambda _: after)
    assert list(written(tuning.findings)) == names[:left]


@pytest.mark.parametrize(('log_likelihood', 'left'), [(40.0, 1), (50.5, 3)])
def test_a_scale_and_its_bias_stand_or_fall_together(log_likelihood, left):
    names = ['odometry.veer', 'sensors.a.bias', 'sensors.a.scale']
    before, after = Performance(100, 50.0, dof=100), Performance(100, log_likelihood, dof=100)
    tuning = try_out([Finding(name, Value(0.9, 0.001)) for name in names], before, lambda _: after)
    assert list(written(tuning.findings)) == names[:left]


@pytest.mark.parametrize(('frames', 'left'), [({'a'}, 1), ({'a', 'b'}, 2)])
def test_more_corrections_excuse_a_worse_fit_only_if_another_sensor_is_heard(frames, left):
    names = ['odometry.veer', 'sensors.a.scale']
    before, after = (
        Performance(100, 50.0, dof=100, frames={'a'}),
        Performance(200, 40.0, dof=200, frames=frames),
    )
    tuning = try_out([Finding(name, Value(0.9, 0.001)) for name in names], before, lambda _: after)
    assert list(written(tuning.findings)) == names[:left]


def test_being_carried_off_is_not_taken_for_noise():
    here, there = simulated(FLAT), simulated(replace(FLAT, start=(8.6, 3.4, 2.0), route=FLAT.route[6:]), 1)
    readings = list(faults.splice(here.readings, there.excerpt(100.0, 120.0), shift=60.05))
    values = tuned_values(replace(here, readings=readings))
    assert values['odometry.distance_noise'] == approx(WHEELS.distance_noise, rel=0.2)
    assert values['odometry.distance_scale'] == approx(WHEELS.distance_scale, abs=0.01)


def test_a_bag_that_loops_is_used_once():
    recording = simulated(replace(FLAT, duration=20.0))
    _, once, _ = tuned(recording)
    _, twice, warnings = tuned(replace(recording, readings=2 * recording.readings))
    assert written(twice.findings) == written(once.findings)
    assert 'stamps go back' in warnings


@pytest.mark.long
def test_the_errors_put_into_gazebo_drift_are_found():
    recording = recorded('gazebo_drift')
    values, true = tuned_values(recording), true_calibration(recording)
    assert values['odometry.distance_scale'] == approx(true['distance_scale'], rel=0.005)
    assert values['odometry.turn_scale'] == approx(true['turn_scale'], rel=0.01)
    assert values['odometry.veer'] == approx(true['veer'], abs=0.005)


@pytest.mark.long
@pytest.mark.parametrize('name', ['create_sonar', 'csail'])
def test_values_from_the_first_half_do_no_harm_on_the_second(name):
    recording = recorded(name)
    before, after, _ = second_half(recording)
    reference = recording.reference[len(recording.reference) // 2 :]
    assert after.score(reference).rmse <= 1.05 * before.score(reference).rmse
    assert np.mean(after.levels != Level.OK) <= np.mean(before.levels != Level.OK) + 0.01
    assert after.share(Level.ERROR) <= before.share(Level.ERROR)
