"""A simulated robot that knows its pose to a few centimetres, in a flat that is not as mapped."""

import tracemalloc
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pytest import approx

from kalman_localization.geometry import compose
from kalman_localization.localizer.outputs import Correction, Estimate, Health, Level
from kalman_localization.map_update.changes import find_changes
from kalman_localization.map_update.evidence import Evidence
from kalman_localization.maps.plan import Walls
from kalman_localization.simulation import scenarios
from kalman_localization.simulation.raster import rasterise
from kalman_localization.simulation.rays import RayCaster
from kalman_localization.simulation.robot import simulate
from kalman_localization.simulation.sensors import Lidar

FLAT = scenarios.flat(sensors=())
OK = Health(Level.OK, '', '', 1.0, 10.0)
PALLET = (0.8, 0.3, 2.0, 0.9)
LIDAR = Lidar(clutter=0.02, missed=0.02)


def flat_with(*boxes):
    sides = [
        side
        for x0, y0, x1, y1 in boxes
        for side in ((x0, y0, x1, y0), (x1, y0, x1, y1), (x1, y1, x0, y1), (x0, y1, x0, y0))
    ]
    return Walls(np.vstack([FLAT.plan.segments, *sides]))


def person(x, y):
    return x - 0.2, y - 0.15, x + 0.2, y + 0.15


@cache
def lap():
    return [step.pose for step in simulate(FLAT)][::4]


def watched(plan, world, poses=None, health=lambda time: OK, lidar=LIDAR, sigma=0.02, error=lambda time: 0.0):
    """The evidence of five scans a second. `world` gives the walls at each time."""
    evidence, random = Evidence(plan), np.random.default_rng(0)
    for tick, truth in enumerate(poses or lap()):
        time = tick / 5
        scan = lidar.read(RayCaster(world(time)), [(time, truth)], random)
        pose = tuple(truth + random.normal(0.0, (0.015, 0.015, 0.004)) + np.array([error(time), 0.0, 0.0]))
        x, y, yaw = compose(pose, scan.mount)
        ends = complex(x, y) + scan.ranges * np.exp(1j * (yaw + scan.angles))
        on_walls = np.ones(len(ends), bool)
        evidence.add_correction(
            Correction(time, 'laser', 1.0, 20, 0.0, 0.0, True, complex(x, y), ends, on_walls)
        )
        evidence.add(time, Estimate(time, pose, sigma**2 * np.eye(3), truth), health(time))
    return evidence


def changes(*arguments, **options):
    return find_changes(watched(*arguments, **options))


def places(grid, cells):
    rows, columns = np.nonzero(cells)
    centres = (columns + 0.5 + 1j * (rows + 0.5)) * grid.resolution
    return complex(*grid.origin[:2]) + centres * np.exp(1j * grid.origin[2])


def in_box(points, box, margin=0.15):
    x0, y0, x1, y1 = box
    return (abs(points.real - (x0 + x1) / 2) < (x1 - x0) / 2 + margin) & (
        abs(points.imag - (y0 + y1) / 2) < (y1 - y0) / 2 + margin
    )


KINDS = {
    'wall list': lambda walls: walls,
    'turned grid': lambda walls: rasterise(walls, FLAT.start[:2], yaw=0.4, thickness=0.1),
    'fine grid': lambda walls: rasterise(walls, FLAT.start[:2], 0.02),
    'coarse grid': lambda walls: rasterise(walls, FLAT.start[:2], 0.1),
}


@pytest.mark.parametrize('kind', KINDS)
def test_what_is_new_and_what_is_gone_are_found_and_nothing_else_changes(kind):
    cupboard, world = (7.3, 2.0, 8.0, 2.8), flat_with(PALLET)
    found = changes(KINDS[kind](flat_with(cupboard)), lambda _: world)
    before, after = found.before, found.after
    assert (after.origin, after.resolution, after.free.shape) == (
        before.origin,
        before.resolution,
        before.free.shape,
    )
    listed = {change.kind: change for change in found.changes}
    assert len(found.changes) == 2
    assert listed['new'].centre == approx(1.4 + 0.6j, abs=0.2)
    assert listed['new'].size[0] == approx(1.2, abs=0.2)
    assert listed['gone'].centre == approx(7.65 + 2.4j, abs=0.1)
    assert in_box(places(before, found.new), PALLET).all()
    assert in_box(places(before, found.gone), cupboard).all()
    assert not in_box(places(after, ~after.free), cupboard).any()


def test_a_wall_that_moved_back_into_the_unknown_leaves_no_hole():
    world = flat_with((7.0, 2.0, 8.0, 2.4))
    found = changes(rasterise(flat_with((7.0, 2.0, 8.0, 2.8)), FLAT.start[:2]), lambda _: world)
    walls = places(found.after, found.after.occupied)
    assert not in_box(walls, (7.2, 2.8, 7.8, 2.8)).any()
    assert all(abs(walls - complex(x, 2.4)).min() < 0.08 for x in np.arange(7.0, 8.0, 0.05))


def test_people_who_walk_past_or_stand_a_while_are_no_change():
    def world(time):
        pacing = person(0.8 + abs(0.6 * time % 14.0 - 7.0), 2.6)
        return flat_with(pacing, *[person(2.0, 0.6)] * (time < 10.0))

    found = changes(FLAT.plan, world)
    assert found.views > 80 and not found.changes


def test_someone_who_stood_with_nothing_in_reach_behind_them_is_no_change():
    hall = Walls(np.array([[-2.0, -1.0, 12.0, -1.0], [-2.0, 9.0, 12.0, 9.0]]))
    x0, y0, x1, y1 = person(4.0, 1.0)
    with_them = Walls(np.vstack([hall.segments, (x0, y0, x1, y0), (x0, y0, x0, y1)]))
    turning = [(0.01 * k, 0.0, 0.3 * k) for k in range(21)]
    poses = turning + [(2.0 + 0.04 * k, 0.0, 0.0) for k in range(80)]
    for leaves_at, count in ((np.inf, 1), (12.0, 0)):
        found = changes(
            hall, lambda t, end=leaves_at: with_them if t < end else hall, poses, lidar=Lidar(max_range=3.5)
        )
        assert len(found.changes) == count


def test_what_arrives_during_the_run_and_stays_is_new():
    found = changes(FLAT.plan, lambda time: flat_with(*[PALLET] * (time > 60.0)), 2 * lap())
    assert [change.kind for change in found.changes] == ['new']


def test_the_robots_own_body_is_no_change():
    def world(time):
        x, y, _ = lap()[round(5 * time)]
        return Walls(np.vstack([FLAT.plan.segments, (x - 0.15, y + 0.2, x + 0.15, y + 0.2)]))

    assert not changes(FLAT.plan, world, lidar=replace(LIDAR, mount=(0.0, 0.0, 0.0))).changes


@pytest.mark.parametrize(
    'options',
    [
        {'health': lambda _: OK._replace(level=Level.ERROR, cause='lost')},
        {'health': lambda _: OK._replace(level=Level.WARN, cause='starting')},
        {'health': lambda _: OK._replace(level=Level.WARN, cause='sensor:laser')},
        {'sigma': 0.4},
    ],
)
def test_nothing_is_taken_from_a_pose_or_a_sensor_in_doubt(options):
    world = flat_with(PALLET)
    found = changes(FLAT.plan, lambda _: world, lap()[:80], **options)
    assert not found.changes and found.sentence().startswith('Not checked')


def test_the_seconds_before_an_alarm_do_not_count():
    def found(level):
        late = OK._replace(level=level, cause='lost' * bool(level))
        options = {'health': lambda t: late if t > 2.9 else OK, 'error': lambda t: 0.5 * (t < 2.9)}
        return changes(FLAT.plan, lambda _: FLAT.plan, lap()[:16], **options)

    assert found(Level.OK).changes and not found(Level.ERROR).changes


LOST = OK._replace(level=Level.ERROR, cause='lost')
OCCLUDED = OK._replace(level=Level.WARN, cause='occluded')


@pytest.mark.parametrize(
    ('ending', 'is_loss'), [(LOST, True), (OK, True), (LOST._replace(cause='no_ranges'), False)], ids=str
)
def test_a_loss_takes_back_all_since_the_pose_was_last_certain(ending, is_loss):
    """The pose is wrong for half a minute before the alarm, or before it jumps back with none."""
    world, poses = flat_with(PALLET), 2 * lap()
    since = len(lap()) / 5

    def health(time):
        return OK if time < since else ending if time > since + 30.0 else OCCLUDED if time % 4 < 1 else OK

    def error(time):
        return min(0.5 * (time - since), 1.5) * (
            since < time <= since + 30.0 or (time > since and not is_loss)
        )

    found = changes(FLAT.plan, lambda _: world, poses[: len(lap()) + 155], health, error=error)
    assert in_box(places(found.before, found.new), PALLET).any()
    assert (len(found.changes) == 1) == is_loss


def test_memory_does_not_grow_with_the_run():
    def held(laps):
        tracemalloc.start()
        evidence = watched(FLAT.plan, lambda _: FLAT.plan, laps * lap()[:100])
        size, _ = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return size, evidence.views

    held(1)
    (short, few), (long, many) = held(1), held(4)
    assert many > 3 * few and long < 1.2 * short


def test_a_pose_that_is_never_certain_does_not_fill_the_memory(monkeypatch):
    def counted():
        return watched(FLAT.plan, lambda _: FLAT.plan, lap()[:100], lambda _: OCCLUDED).views

    assert not counted()
    monkeypatch.setattr('kalman_localization.map_update.evidence._MOST_WAITING', 10)
    assert counted() > 20
