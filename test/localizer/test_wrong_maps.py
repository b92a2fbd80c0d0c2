"""The map is rough or out of date, or the view is poor: the pose holds, and nothing is called lost."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.recordings import simulated
from benchmarks.tracks import DEFAULTS, drive, follow, starting_at
from kalman_localization.localizer.localizer import Localizer
from kalman_localization.localizer.outputs import Level
from kalman_localization.maps.plan import Walls
from kalman_localization.models.readings import Scan
from kalman_localization.simulation import faults, scenarios
from kalman_localization.simulation.raster import rasterise
from kalman_localization.simulation.sensors import Lidar

FLAT = replace(scenarios.flat(), wheels=scenarios.WORN_WHEELS, duration=25.0)
PALLETS = [(0.3, 0.3), (2.3, 0.25), (2.0, 2.2), (4.5, 1.4), (7.2, 2.2), (7.4, 0.3), (3.9, 3.5)]


def with_pallets(plan):
    corners = np.array([(0, 0), (0.8, 0), (0.8, 0.5), (0, 0.5)])
    sides = [np.hstack([corners + at, np.roll(corners + at, -1, axis=0)]) for at in PALLETS]
    return Walls(np.vstack([plan.segments, *sides]))


@cache
def sound():
    return simulated(FLAT)


def with_scans(recording, change):
    return replace(recording, readings=[change(r) if isinstance(r, Scan) else r for r in recording.readings])


def assert_holds(recording, within):
    track = drive(recording)
    assert track.errors(recording.truth).max() < within
    assert track.share(Level.ERROR) == 0.0, track.main_causes()
    assert 'starting' not in track.causes[track.stamps > 110.0]


def test_pallets_that_are_not_on_the_map():
    assert_holds(replace(simulated(replace(FLAT, plan=with_pallets(FLAT.plan))), plan=FLAT.plan), 0.08)


def test_what_was_clutter_does_not_pass_for_a_wall_when_the_pose_is_vague():
    """A long rack has been put up 30 cm before the nearest wall, and then the odometry falls silent."""
    room = Walls(np.array([[0, 0, 12, 0], [12, 0, 12, 30], [12, 30, 0, 30], [0, 30, 0, 0]], float))
    rack = np.array([[3.0, 0.3, 9.0, 0.3]])
    scenario = replace(FLAT, plan=Walls(np.vstack([room.segments, rack])), start=(6.0, 1.5, 0.0), route=())
    parked = replace(simulated(replace(scenario, duration=8.0)), plan=room)
    localizer = Localizer(DEFAULTS, parked.walls)
    localizer.set_pose(parked.start, np.diag([0.02, 0.02, 0.01]) ** 2)
    track = follow(localizer, faults.silent_odometry(parked.readings, 103.0, 106.0))
    assert track.errors(parked.truth).max() < 0.05


def test_pallets_on_the_map_that_are_gone():
    assert_holds(replace(sound(), plan=with_pallets(FLAT.plan)), 0.08)


def test_a_coarse_map_with_every_wall_out_of_place():
    shifts = np.random.default_rng(0).normal(0.0, 0.07, (len(FLAT.plan.segments), 2))
    segments = FLAT.plan.segments + np.hstack([shifts, np.roll(shifts, -1, axis=0)])
    for first, last in ((0, len(segments) - 5), (len(segments) - 4, len(segments) - 1)):
        segments[last, 2:] = segments[first, :2]
    assert_holds(replace(sound(), plan=rasterise(Walls(segments), FLAT.start[:2], 0.1, thickness=0.3)), 0.25)


def test_walls_that_stand_before_the_centres_of_their_cells_do_not_draw_a_half_view_forward():
    """As on most maps from SLAM, where grazing beams have cleared the cells in which a wall begins."""

    def sides(margin):
        corners = np.array(
            [(-margin, -margin), (6 + margin, -margin), (6 + margin, 4 + margin), (-margin, 4 + margin)]
        )
        return Walls(np.hstack([corners, np.roll(corners, -1, axis=0)]))

    lidar = Lidar(field_of_view=np.pi, beams=180)
    room = replace(
        FLAT, plan=sides(-0.02), start=(1.0, 1.0, 0.0), route=((5, 1), (5, 3), (1, 3)), sensors=(lidar,)
    )
    recording = replace(simulated(room), plan=rasterise(sides(0.0), (1.0, 1.0)))
    track = drive(recording)
    assert np.median(track.errors(recording.truth)[track.stamps > 115.0]) < 0.012


def test_clutter_undoes_what_was_learnt_of_good_wheels():
    def blocked(scan):
        return scan._replace(ranges=np.where(scan.angles < 1.5, 0.7 * scan.ranges, scan.ranges))

    readings = with_scans(sound(), lambda r: blocked(r) if r.stamp >= 124.0 else r).readings
    localizer = Localizer(starting_at(sound().start), sound().walls)
    follow(localizer, [r for r in readings if r.stamp < 124.0])
    assert localizer.calibration.turn_noise < 0.8 * DEFAULTS.odometry.turn_noise
    follow(localizer, [r for r in readings if r.stamp >= 124.0])
    assert localizer.calibration.turn_noise == DEFAULTS.odometry.turn_noise


@pytest.mark.parametrize(('true', 'least', 'most'), [(0.02, 0.07, 0.075), (0.2, 0.085, 0.14)])
def test_thin_beams_raise_the_turn_noise_and_never_lower_it(true, least, most):
    wheels = replace(FLAT.wheels, turn_noise=true)
    recording = simulated(replace(FLAT, sensors=scenarios.BEAMS, wheels=wheels, duration=40.0))
    recording = replace(recording, plan=rasterise(FLAT.plan, FLAT.start[:2]))
    localizer = Localizer(starting_at(recording.start), recording.walls)
    follow(localizer, recording.readings)
    assert least <= localizer.calibration.turn_noise <= most
    assert localizer.calibration.distance_noise == DEFAULTS.odometry.distance_noise


def test_a_narrow_short_view():
    camera = Lidar(field_of_view=1.0, beams=60, max_range=4.0)
    assert_holds(simulated(replace(FLAT, sensors=(camera,))), 0.25)


def test_the_robots_own_body_in_view_is_ok_with_a_note():
    recording = with_scans(
        sound(), lambda r: r._replace(ranges=np.where(np.sin(4 * r.angles) > 0, 0.25, r.ranges))
    )
    localizer = Localizer(starting_at(recording.start), recording.walls)
    track = follow(localizer, recording.readings)
    assert track.errors(recording.truth).max() < 0.08
    assert set(track.causes[track.stamps > 103.0]) == {''}
    assert localizer.notes == ["About 50% of what 'laser' sees is not on the map. The rest fits"]


def test_a_clear_view_has_no_note():
    localizer = Localizer(starting_at(sound().start), sound().walls)
    assert follow(localizer, sound().excerpt(100.0, 104.0)).levels[-1] == Level.OK
    assert not localizer.notes


@pytest.mark.parametrize('seed', range(2))
def test_three_short_ranges_hold_along_a_corridor(seed):
    beams = tuple(replace(beam, max_range=4.0) for beam in scenarios.BEAMS if 'back' not in beam.frame)
    corridor = simulated(replace(scenarios.corridor(beams), speed=1.0, duration=26.0), seed)
    track = drive(corridor)
    assert np.all(track.errors(corridor.truth) < 3 * track.sigmas)
    assert track.errors(corridor.truth)[-1] < 0.25
    assert track.share(Level.ERROR) == 0.0, track.main_causes()
    assert np.mean(np.isin(track.causes, ['', 'starting', 'unobservable'])) > 0.9, track.main_causes()


def test_an_escort_that_brushes_the_walls_does_not_hold_the_robot_back():
    corridor = simulated(replace(scenarios.corridor(scenarios.LIDAR), duration=25.0))
    random = np.random.default_rng(0)

    def escorted(scan):
        ring = np.minimum(scan.ranges, random.normal(1.1, 0.01, len(scan.ranges)))
        hidden = (np.cos(scan.angles) > np.cos(2.4)) & (scan.stamp > 108.0)
        return scan._replace(ranges=np.where(hidden, ring, scan.ranges))

    track = drive(with_scans(corridor, escorted))
    assert track.errors(corridor.truth).max() < 0.1
    assert 'odometry' not in track.causes
