"""The figures on default parameters: real recordings, simulated corridors, every sensor on every map."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.recordings import recording as skip_unless_present

from benchmarks.accuracy import CORRIDORS, median_sigma, share_of_reversals_named, share_on_walls
from benchmarks.recordings import load, simulated
from benchmarks.tracks import DEFAULTS, drive, follow, starting_at
from benchmarks.trials import make_trial
from benchmarks.verdicts import judge
from kalman_localization.localizer.localizer import Localizer
from kalman_localization.localizer.outputs import Level
from kalman_localization.maps.load import load_map
from kalman_localization.models.readings import Range
from kalman_localization.parameters import Sensor
from kalman_localization.simulation import scenarios
from kalman_localization.simulation.raster import rasterise
from kalman_localization.simulation.sensors import Ranger

RMSE_AT_MOST = {
    'create_sonar': 0.13,
    'intel': 0.035,
    'fr079': 0.045,
    'csail': 0.045,
    'aces': 0.055,
    'gazebo': 0.01,
    'gazebo_drift': 0.02,
    'intel_4_ranges': 0.07,
}
WARN_AND_ERROR_AT_MOST = {'fr079': (0.15, 0.02), 'create_sonar': (0.3, 0.02)}


def cases(names):
    """`intel_4_ranges` takes as long as all the other recordings together."""
    return [pytest.param(name, marks=[pytest.mark.long] * (name == 'intel_4_ranges')) for name in names]


@cache
def replayed(name, estimator='ekf'):
    skip_unless_present(name.removesuffix('_4_beams'))
    return load(name), drive(load(name), replace(DEFAULTS, filter=estimator))


@pytest.mark.parametrize('name', cases(RMSE_AT_MOST))
def test_accuracy(name):
    recording, track = replayed(name)
    score = track.score(recording.reference)
    assert score.count >= len(recording.reference) - 2
    assert score.rmse <= RMSE_AT_MOST[name]
    assert score.worst < 0.5


@pytest.mark.parametrize('name', cases(RMSE_AT_MOST))
def test_the_covariance_can_be_believed(name):
    recording, track = replayed(name)
    score = track.score(recording.reference)
    assert score.inside_95_share >= 0.85
    assert median_sigma(track, recording.reference) < max(2.5 * score.rmse, 0.015), (
        'no grid map is surer than that'
    )


@pytest.mark.parametrize('name', cases([*RMSE_AT_MOST, 'turtlebot4']))
def test_quiet_when_healthy(name):
    _, track = replayed(name)
    warn, error = WARN_AND_ERROR_AT_MOST.get(name, (0.05, 0.005))
    assert np.mean((track.levels == Level.WARN) & (track.causes != 'starting')) <= warn, track.main_causes()
    assert 'starting' not in track.causes[track.stamps > track.stamps[0] + 20.0]
    assert track.share(Level.ERROR) <= error, track.main_causes()


def test_odometry_that_reports_reversing_as_forward_is_named():
    assert share_of_reversals_named(*replayed('fr079')) >= 0.9


def test_turtlebot4_ends_with_its_scans_on_the_walls():
    """Odometry alone ends with 74% of the echoes on walls."""
    recording, track = replayed('turtlebot4')
    assert track.levels[-1] != Level.ERROR
    assert share_on_walls(recording, track) > 0.85
    assert share_on_walls(recording, track, last=5.0) > 0.85


@pytest.mark.parametrize(
    ('name', 'since', 'error'), [('intel', 300, (0.8, -0.8, 0.3)), ('csail', 100, (-1, 0.5, -0.4))]
)
def test_a_wrong_initial_pose_is_not_blamed_on_the_lidar(name, since, error):
    skip_unless_present(name)
    whole = load(name)
    stamp, *pose = whole.reference[whole.reference[:, 0] >= whole.readings[0].stamp + since][0]
    track = drive(
        replace(whole, readings=whole.excerpt(stamp - 0.001, stamp + 40.0), start=np.add(pose, error))
    )
    assert 'sensor:laser' not in track.causes
    assert track.levels[-1] != Level.ERROR
    assert track.errors(whole.truth)[-1] < 0.5


@pytest.mark.parametrize('since', [15.0, 50.0, 78.0])
def test_a_blurred_corridor_holds_wherever_the_robot_sets_out(since):
    """The reference is itself up to a metre off."""
    skip_unless_present('wean2')
    wean = load('wean2')
    reference = wean.reference[wean.reference[:, 0] >= wean.reference[0, 0] + since]
    rest = replace(wean, readings=wean.excerpt(reference[0, 0], np.inf), start=reference[0, 1:])
    assert drive(rest).score(reference).worst < 1.3


@pytest.mark.long
@pytest.mark.parametrize('name', ['csail_4_beams', 'gazebo_drift_4_beams'])
def test_four_beams_of_the_other_lidars_are_not_lost_for_good(name):
    recording, track = replayed(name)
    assert track.score(recording.reference).median < 0.15
    assert track.errors(recording.truth)[-1] < 0.5


@pytest.mark.parametrize('estimator', ['ukf', 'particle'])
def test_the_other_filters_on_sonars(estimator):
    recording, track = replayed('create_sonar', estimator)
    assert track.score(recording.reference).rmse <= 0.15


@pytest.mark.parametrize('estimator', ['ukf', 'particle'])
def test_the_other_filters_track_the_first_five_minutes_of_intel(estimator):
    skip_unless_present('intel')
    intel = load('intel')
    opening = replace(intel, readings=intel.excerpt(0.0, intel.readings[0].stamp + 300.0))
    assert drive(opening, replace(DEFAULTS, filter=estimator)).score(intel.reference).worst < 0.5


def test_four_beams_hold_in_a_long_corridor_with_few_doors():
    corridor = simulated(CORRIDORS['corridor_beams'])
    assert drive(corridor).score(corridor.reference).worst < 0.5


@pytest.mark.parametrize('sensors', [scenarios.LIDAR, scenarios.BEAMS], ids=['lidar', 'beams'])
@pytest.mark.parametrize('as_grid', [False, True], ids=['walls', 'grid'])
def test_in_a_bare_corridor_the_covariance_grows_along_it_and_not_across(sensors, as_grid):
    corridor = simulated(replace(scenarios.bare_corridor(sensors), speed=1.0, duration=20.0))
    if as_grid:
        corridor = replace(corridor, plan=rasterise(corridor.plan, corridor.start[:2]))
    track = drive(corridor)
    early, late = (np.sqrt(track.covariances[row].diagonal()) for row in (40, -1))
    assert late[0] ** 2 - early[0] ** 2 > scenarios.Wheels().distance_noise ** 2 * 18.0
    assert late[1] < min(1.5 * early[1], 0.05)
    assert np.all(abs(track.poses[-1, :2] - corridor.reference[-1, 1:3]) < 3 * late[:2])


def as_gazebo_world(plan, folder):
    """The walls as boxes 1 cm thick."""
    links = ''.join(
        f'<link name="wall_{number}">'
        f'<pose>{(x1 + x2) / 2} {(y1 + y2) / 2} 1 0 0 {np.arctan2(y2 - y1, x2 - x1)}</pose>'
        f'<collision name="solid"><geometry><box><size>{np.hypot(x2 - x1, y2 - y1)} 0.01 2</size></box>'
        '</geometry></collision></link>'
        for number, (x1, y1, x2, y2) in enumerate(plan.segments)
    )
    path = folder / 'flat.sdf'
    path.write_text(f'<sdf version="1.9"><model name="flat"><static>true</static>{links}</model></sdf>')
    return load_map(path)


MAPS = {
    'wall list': lambda plan, folder: plan,
    'grid': lambda plan, folder: rasterise(plan, (1.5, 1.5)),
    'turned grid, thick walls': lambda plan, folder: rasterise(plan, (1.5, 1.5), yaw=0.5, thickness=0.3),
    'gazebo world': as_gazebo_world,
}
SENSORS = {
    'beams': scenarios.BEAMS,
    'sonars': scenarios.SONARS,
    'lidar': scenarios.LIDAR,
    'two lidars and a sonar': scenarios.TWO_LIDARS + scenarios.SONARS[:1],
}


@cache
def worn_drive(sensors):
    return simulated(replace(scenarios.flat(sensors), wheels=scenarios.WORN_WHEELS, duration=20.0))


@pytest.mark.parametrize('sensors', SENSORS)
@pytest.mark.parametrize('kind', MAPS)
def test_every_sensor_kind_with_every_map_kind(sensors, kind, tmp_path):
    flat = worn_drive(SENSORS[sensors])
    track = drive(replace(flat, plan=MAPS[kind](flat.plan, tmp_path)))
    assert track.score(flat.reference).rmse < (0.025 if 'lidar' in sensors else 0.06)
    # Single ranges need a few metres to confirm the pose.
    assert np.mean(track.levels[track.stamps > 100.0 + (1 if 'lidar' in sensors else 5)] == Level.OK) > 0.9


def test_sensors_bound_to_walls():
    flat = worn_drive(tuple(Ranger(wall, wall=wall, max_range=20.0) for wall in ('south', 'west')))
    bound = replace(DEFAULTS, sensors={wall: Sensor(wall=wall) for wall in flat.frames})
    assert drive(flat, bound).score(flat.reference).rmse < 0.03


def test_odometry_calibrates_itself():
    flat = load('flat')
    localizer = Localizer(starting_at(flat.start), flat.walls)
    follow(localizer, flat.excerpt(100.0, 220.0))
    wheels = scenarios.WORN_WHEELS
    assert localizer.calibration[:3] == pytest.approx(
        (wheels.distance_scale, wheels.turn_scale, wheels.veer), abs=0.012
    )


def test_sonars_that_read_half_do_not_confirm_a_wrong_pose_while_snis_is_breached():
    recording, sound = replayed('create_sonar')
    frames = {each.frame for each in recording.readings if isinstance(each, Range)}
    track = drive(recording, replace(DEFAULTS, sensors=dict.fromkeys(frames, Sensor(scale=0.5))))
    assert np.mean(track.levels == Level.OK) < 0.03 < np.mean(sound.levels == Level.OK)


def test_a_kidnap_to_a_similar_room_is_not_taken_for_a_slip_among_furniture():
    skip_unless_present('intel')
    trial = make_trial('carried', load('intel'), 1)
    assert judge('carried', trial).track.metres_astray(trial.truth) < 0.3
