"""The node is killed, and started again."""

from dataclasses import replace

import pytest
from support.ros import ERROR, FLAT, OK, Robot, initial_pose

from kalman_localization.geometry import compose
from kalman_localization.messages.fields import planar_pose, seconds_of
from kalman_localization.models.readings import Odometry
from kalman_localization.ros import saved_pose
from kalman_localization.simulation import scenarios


def remembering(network, **more):
    return {
        'saved_pose_filepath': str(network.folder / 'pose.yaml'),
        'initialize_at_saved_pose': True,
        **more,
    }


def killed_while_driving(network):
    """A second after its last save. Returns the robot's true pose, and the odometry's."""
    file = network.folder / 'pose.yaml'
    robot = Robot(network, remembering(network), replace(FLAT, wheels=scenarios.WORN_WHEELS))
    robot.drive(8.5)  # to a straight stretch, where it does not matter which save is the last
    file.unlink(missing_ok=True)
    network.wait(file.exists, 'the saved pose', lambda: robot.drive(0.05))
    last_save = file.read_bytes()
    robot.drive(1.0)
    network.kill(robot.process)
    file.write_bytes(last_save)
    step = next(robot.steps)
    return step.pose, step.readings[0].pose


def restarted(network, at, odometry_pose):
    """Parked at that pose."""
    parked = replace(FLAT, start=at, route=(), first_stamp=500.0)
    robot = Robot(network, remembering(network, **initial_pose()), parked, namespace='/again')
    robot.steps = (
        step._replace(
            readings=[
                r._replace(pose=compose(odometry_pose, r.pose)) if isinstance(r, Odometry) else r
                for r in step.readings
            ]
        )
        for step in robot.steps
    )
    return robot


@pytest.mark.parametrize('odometry', ['runs on', 'restarts'])
def test_a_robot_that_has_not_moved_is_trusted_at_the_right_pose_within_two_seconds(network, odometry):
    truth, odometry_pose = killed_while_driving(network)
    saved = saved_pose.read(network.folder / 'pose.yaml', FLAT.plan)
    robot = restarted(network, truth, odometry_pose if odometry == 'runs on' else (0.0, 0.0, 0.0))
    robot.drive(2.0)
    status = robot.status()
    assert status.level != ERROR and status.cause != 'starting' and robot.error < 0.05
    assert seconds_of(robot.poses[0].header.stamp) == 500.0  # so it did not have to search
    assert float(status.values['odometry distance_scale']) == pytest.approx(saved.calibration[0], abs=1e-3)


def test_a_bad_file_is_named_and_replaced_only_by_a_trusted_pose(network):
    file = network.folder / 'pose.yaml'
    file.write_text('format: 1\npose: [1.5, 1.')
    robot = Robot(network, remembering(network, save_pose_rate=5, **initial_pose()))
    robot.drive(0.1, answered=False)
    status = robot.status(lambda status: 'The saved pose is ignored' in status.notes)
    assert str(file) in status.notes and status.level == ERROR and file.read_text().endswith('1.')

    robot.drive_until(lambda status: status.level == OK, answered=False)
    robot.drive(0.05)
    robot.process.terminate()
    network.wait(lambda: robot.process.poll() is not None, 'the exit')
    assert saved_pose.read(file, FLAT.plan).pose == pytest.approx(robot.truth, abs=0.1)


def test_a_place_that_cannot_be_written_to_is_named_until_it_can(network):
    file = network.folder / 'pose.yaml'
    file.mkdir()
    robot = Robot(network, {'saved_pose_filepath': str(file)})
    status = robot.status(lambda status: 'could not be saved' in status.notes, lambda: robot.drive(0.2))
    assert str(file) in status.notes and status.level != ERROR
    assert 'could not be saved' in robot.process.log()
    file.rmdir()
    robot.status(lambda status: 'could not be saved' not in status.notes, lambda: robot.drive(0.2))
    assert file.is_file()


def test_a_robot_that_was_moved_meanwhile_is_never_trusted_at_the_old_place(network):
    truth, odometry_pose = killed_while_driving(network)
    robot = restarted(network, (6.5, 1.3, 1.0), odometry_pose)
    for _ in range(round(4.0 * FLAT.rate)):
        robot.drive(1 / FLAT.rate)
        robot.state()
        status = robot.statuses[-1] if robot.statuses else None
        assert not status or status.level == ERROR or status.cause == 'starting' or robot.error < 0.3
    assert planar_pose(robot.poses[0].pose.pose) == pytest.approx(truth, abs=0.15)
