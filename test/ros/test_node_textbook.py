"""The `two-walls` and `wrong-model` examples, through the real node with sensors bound to the walls."""

from dataclasses import replace
from math import cos, sin

import numpy as np
import pytest
import yaml
from support.ros import ERROR, FLAT, OK, Robot, initial_pose

from kalman_localization.examples import two_walls as example
from kalman_localization.models.readings import Odometry, Range
from kalman_localization.simulation.robot import Step
from kalman_localization.simulation.sensors import Ranger

SENSORS = (Ranger('first'), Ranger('second'))


def steps(scenario):
    """The odometry reports the speed and the heading that the robot was told to drive."""
    for k, (position, distances) in enumerate(zip(*scenario.simulate(), strict=True)):
        stamp, travel = 100.0 + k * example.STEP, k * example.STEP * example.SPEED
        pose = travel * cos(example.HEADING), travel * sin(example.HEADING), example.HEADING
        ranges = [
            Range(stamp, sensor.frame, sensor.mount, float(distance), 0.0, 100.0, signed=True)
            for sensor, distance in zip(SENSORS, distances, strict=True)
        ]
        yield Step(tuple(position), [Odometry(stamp, pose, (example.SPEED, 0.0, 0.0)), *ranges])


def run(network, scenario):
    """Returns the robot, and the health level after each step."""
    lines = [{'name': s.frame, 'line': [*wall, 0.0]} for s, wall in zip(SENSORS, scenario.walls, strict=True)]
    (network.folder / 'lines.yaml').write_text(yaml.dump({'walls': lines}))
    noise = scenario.process_sigma / (example.SPEED * example.STEP) ** 0.5
    parameters = {
        'map': str(network.folder / 'lines.yaml'),
        **initial_pose((*example.ESTIMATED_START, example.HEADING)),
        'initial_pose.sigma': example.START_VARIANCE**0.5,
        # The example's state is the position alone: heading and wheels are taken as known.
        'initial_pose.yaw_sigma': 1e-4,
        'odometry.turn_noise': 1e-5,
        'odometry.distance_noise': noise,
        'odometry.calibrate': False,
        'odometry.adapt_noise': False,
        'shared_error': 0.0,  # and its map is exact
    }
    for sensor in SENSORS:
        parameters[f'sensors.{sensor.frame}.wall'] = sensor.frame
        parameters[f'sensors.{sensor.frame}.sigma'] = scenario.measurement_sigma
    robot = Robot(network, parameters, replace(FLAT, sensors=SENSORS, rate=1 / example.STEP))
    robot.steps, levels = steps(scenario), []
    robot.status()
    for _ in range(scenario.steps):
        robot.drive(example.STEP)
        robot.state()
        levels.append(robot.statuses[-1].level)
    return robot, np.array(levels)


@pytest.mark.parametrize('walls', [example.SQUARE_WALLS, example.SLANTED_WALLS], ids=['square', 'slanted'])
def test_two_walls_converges_from_nine_sigma_and_ends_ok(network, walls):
    robot, levels = run(network, example.TwoWalls(walls))
    assert robot.error < 0.03
    assert robot.poses[-1].pose.covariance[[0, 7]].max() < 0.03**2
    assert (levels[-25:] == OK).all()


def test_wrong_model_ends_in_a_lasting_breach(network):
    robot, levels = run(network, example.TwoWalls(wrong_model=True))
    assert (levels[40:] == ERROR).all()
    assert all(float(each.values['snis']) > float(each.values['threshold']) for each in robot.statuses[-2:])
    assert robot.error < 0.1, 'the walls hold the pose meanwhile'
