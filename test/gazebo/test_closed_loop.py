"""The robot in Gazebo steers by the node's pose and obeys `~/stop`. Times are simulated seconds.

Each test prints its figures, which docs/gazebo.md quotes.
"""

import pytest
from support.gazebo.loop import START

# Past the end of the partition, round the crate, and back along the south wall.
TOUR = [(3.0, 3.8), (8.5, 3.0), (5.5, 0.8)]
# The side of the partition that the robot faces at its start (m).
PARTITION_X = 3.9
# A run may have these causes with nothing wrong: at its start, and on a computer that is busy.
HARMLESS = {'starting', 'no_odometry', 'overload'}

either_sensor = pytest.mark.parametrize('lidar', [True, False], ids=['lidar', 'ranges'])


def report(name, stretch):
    print(
        f'{name}: {stretch.seconds:.1f} s and {stretch.metres():.2f} m, '
        f'{stretch.metres_on_a_wrong_pose:.2f} m of it on a wrong pose; stopped for '
        f'{stretch.seconds_stopped:.1f} s; RMSE {100 * stretch.rmse:.1f} cm; causes {sorted(stretch.causes)}'
    )


def assert_tracked(name, stretch, rmse=0.03):
    report(name, stretch)
    assert stretch.seconds_stopped == 0
    assert stretch.metres_on_a_wrong_pose == 0
    assert stretch.rmse < rmse


def usable(sample):
    return not sample.stop


@either_sensor
def test_tour(loop, lidar):
    loop.start_node(lidar=lidar)
    loop.start_driver(TOUR)
    loop.run_until(usable, within=1.0)
    tour = loop.finish_tour(within=60.0)
    assert_tracked('tour', tour, rmse=0.03 if lidar else 0.05)
    assert tour.causes <= HARMLESS


def test_no_initial_pose(loop):
    loop.teleport((8.5, 1.0, 2.0))
    loop.start_node(start=None)
    loop.start_driver([(8.5, 3.0)])
    search = loop.run_until(usable, within=10.0)
    report('search', search)
    assert search.metres() < 0.05
    assert_tracked('tour', loop.finish_tour(within=20.0))


def kidnap(loop, place):
    """The robot must stop within a metre, and get no further than it takes to brake until it is found."""
    loop.teleport(place)
    unaware = loop.run_until(lambda sample: sample.alarm or not sample.wrong, within=2.0)
    halted = loop.run_until(usable, within=10.0)
    report('until the stop', unaware)
    report('halted', halted)
    assert any(sample.stop for sample in unaware)
    assert unaware.metres() < 1.0
    assert halted.metres() < 0.3  # The braking distance is 8 cm, and each step's delay adds 5 cm.


def test_teleport(loop):
    loop.start_node()
    loop.start_driver([(3.0, 3.8), (5.5, 3.8)])
    loop.run_until(lambda sample: sample.truth[1] > 3.7, within=20.0)
    kidnap(loop, (8.5, 1.0, 2.0))
    assert_tracked('rest of the tour', loop.finish_tour(within=30.0))


def test_teleport_while_parked(loop):
    loop.start_node()
    loop.run_until(lambda sample: not sample.cause, within=5.0)
    kidnap(loop, (8.0, 6.0, 2.0))
    assert_tracked('parked', loop.run(2.0))


@either_sensor
def test_wheels_spin_against_a_wall(loop, lidar):
    loop.start_node(lidar=lidar)
    loop.drive_by_hand(0.5, seconds=4.3)
    spin = loop.drive_by_hand(0.5, seconds=4.0)
    report('spin', spin)
    x = spin[-1].truth[0]
    assert START[0] + loop.heard['odom'][-1].pose.pose.position.x - x > 1.5
    assert x == pytest.approx(PARTITION_X - 0.15, abs=0.01)
    assert loop.heard['range_front'][-1].range == pytest.approx(0.07, abs=0.025)
    assert 'odometry' in spin.causes
    after = loop.drive_by_hand(-0.3, seconds=2.0)
    assert not [sample for sample in spin + after if sample.wrong and not sample.stop]
    loop.start_driver([(2.5, 3.0)])
    assert_tracked('tour', loop.finish_tour(within=20.0), rmse=0.05)


def test_pause_and_reset(loop):
    loop.start_node()
    loop.start_driver([(3.0, 3.8), (5.5, 3.8)])
    loop.run_until(lambda sample: sample.truth[1] > 2.2, within=20.0)
    loop.pause_until_stopped()
    assert_tracked('after the pause', loop.run_until(lambda sample: sample.truth[1] > 3.0, within=10.0))
    loop.reset()
    restart = loop.run_until(usable, within=3.0)
    assert restart[0].truth == pytest.approx(START, abs=0.05)
    assert_tracked('after the reset', loop.finish_tour(within=30.0))
