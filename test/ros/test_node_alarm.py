"""A breach of SNIS reaches the topics that users watch."""

from dataclasses import replace

import pytest
from std_msgs.msg import Bool, Float64
from support.ros import ERROR, FLAT, Robot, latched

from kalman_localization.geometry import compose
from kalman_localization.simulation import scenarios
from kalman_localization.simulation.robot import simulate


@pytest.mark.parametrize('sensors', [scenarios.LIDAR, scenarios.BEAMS], ids=['lidar', 'beams'])
def test_a_kidnap_raises_the_diagnostics_the_snis_ratio_and_the_stop(network, sensors):
    ratios = network.listen(Float64, 'kalman_localization/snis_ratio')
    stops = network.listen(Bool, 'kalman_localization/stop', latched())
    robot = Robot(network, {'recover': False}, replace(FLAT, sensors=sensors))
    assert robot.tracks(20.0)
    network.wait(lambda: ratios and stops and not stops[-1].data, 'the robot to be released')
    assert ratios[-1].data < 1.0

    odometry = next(robot.steps).readings[0]
    robot.steps = (
        step._replace(readings=[first._replace(pose=compose(odometry.pose, first.pose)), *ranges])
        for step in simulate(replace(robot.scenario, first_stamp=odometry.stamp))
        for first, *ranges in [step.readings]
    )
    robot.drive(4.0)
    status = robot.status(lambda status: status.level == ERROR)
    assert status.cause in ('inconsistent', 'lost')
    assert float(status.values['snis']) > float(status.values['threshold'])
    network.wait(lambda: ratios[-1].data > 1.0 and stops[-1].data, 'the ratio and the stop')
