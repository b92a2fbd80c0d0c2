"""Parameters at start and while running."""

import subprocess
from math import nan

import pytest
import yaml
from rcl_interfaces.msg import Parameter as Named
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters
from rclpy.parameter import Parameter
from support.ros import Robot, initial_pose
from tf2_msgs.msg import TFMessage

from kalman_localization.ros.main import command_line
from kalman_localization.settings.schema import declarations

MISTAKES = """
kalman_localization:
  ros__parameters:
    transform_tolerance: 2
    range_topics: []
    scan_topics: [scan, 2nd lidar]
    odometry: {distance_noise: .nan, turn_noise: -1.0}
    sensors: {laser: {sigma: 0}}
    snis: {windw: 10}
    filter: kalman
"""


def value_of(robot, name):
    return robot.network.call(GetParameters, f'{robot.path}/get_parameters', names=[name]).values[0]


def test_mistakes_at_start_are_named_and_the_defaults_used(network, tmp_path):
    (tmp_path / 'mistakes.yaml').write_text(MISTAKES)
    robot = Robot(network, arguments=['--params-file', tmp_path / 'mistakes.yaml'])
    assert robot.tracks()
    named = 'odometry.distance_noise', 'odometry.turn_noise', 'sensors.laser.sigma', "'2nd lidar'", "'kalman'"
    for said in (robot.process.log(), robot.status().notes):
        assert all(name in said for name in (*named, "'snis.windw'. The nearest is 'snis.window'"))
        assert 'transform_tolerance' not in said and 'range_topics' not in said
    assert value_of(robot, 'transform_tolerance').double_value == 2.0
    assert value_of(robot, 'filter').string_value == 'ekf'


def test_one_topic_given_two_types_is_named(network):
    robot = Robot(network, {'range_topics': ['odom']})
    assert robot.tracks()
    assert "Cannot subscribe to 'odom' as Range" in robot.status().notes


@pytest.mark.parametrize(
    ('line', 'cause'),
    [(b'    sensors.laser.mount: [0.1, 0, 0]', 'a list holds one type'), (b'    map: caf\xe9.yaml', 'UTF-8')],
    ids=['mixed list', 'code page'],
)
def test_a_parameter_file_that_ros_cannot_read_is_exit_2(network, tmp_path, line, cause):
    (tmp_path / 'mine.yaml').write_bytes(b'/**:\n  ros__parameters:\n' + line)
    command = [*command_line('node', {}), '--params-file', tmp_path / 'mine.yaml']
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 2
    assert 'mine.yaml' in done.stderr and cause in done.stderr
    assert 'Traceback' not in done.stderr


def test_every_parameter_is_declared_with_its_meaning(network):
    robot, declared = Robot(network), list(declarations(['laser']))
    names = [declaration.name for declaration in declared]
    robot.status()
    assert set(names) <= set(network.call(ListParameters, f'{robot.path}/list_parameters').result.names)
    described = network.call(DescribeParameters, f'{robot.path}/describe_parameters', names=names).descriptors
    assert [descriptor.description for descriptor in described] == [d.meaning for d in declared]


def test_live_changes_apply_and_bad_ones_are_refused_with_the_reason(network):
    transforms = network.listen(TFMessage, '/tf')
    robot = Robot(network)
    assert robot.tracks()
    threshold = float(robot.status().values['threshold'])
    for name, value, reason in (
        ('odometry.turn_noise', nan, 'odometry.turn_noise is nan'),
        ('odometry.turn_noise', -1.0, 'must be from'),
        ('sensors.other.sigma', 0, 'must be from'),
        ('snis.window', 'many', 'snis.window'),
        ('snis.confidnce', 0.9, "The nearest is 'snis.confidence'"),
        ('filter', 'ukf', 'cannot change while the node runs'),
        ('alpha1', 0.1, 'no effect'),
    ):
        result = robot.set(name, value)
        assert not result.successful and reason in result.reason
    assert value_of(robot, 'filter').string_value == 'ekf'

    for name, value in (
        ('snis.window', 5),
        ('alarm.hold', 2),
        ('sensors.other.sigma', 0.1),
        ('filter', 'ekf'),
    ):
        assert robot.set(name, value).successful
    assert robot.set('tf_broadcast', False).successful
    sent = len(transforms)
    assert robot.tracks()
    assert float(robot.status().values['threshold']) < threshold / 2
    assert len(transforms) == sent > 0


def test_a_dump_of_the_parameters_loads_cleanly(network, tmp_path):
    def dump(robot):
        """As `ros2 param dump` does: null for what is not set."""
        names = network.call(ListParameters, f'{robot.path}/list_parameters').result.names
        values = network.call(GetParameters, f'{robot.path}/get_parameters', names=names).values
        given = [
            Parameter.from_parameter_msg(Named(name=n, value=v)) for n, v in zip(names, values, strict=True)
        ]
        return {p.name: p.value.tolist() if hasattr(p.value, 'tolist') else p.value for p in given}

    dumped = dump(Robot(network, initial_pose()))
    assert dumped['initial_pose.x'] is dumped['sensors.laser.sigma'] is None
    (tmp_path / 'dump.yaml').write_text(yaml.dump({'/again': {'ros__parameters': dumped}}))
    robot = Robot(network, initial_pose(), name='again', arguments=['--params-file', tmp_path / 'dump.yaml'])
    assert dump(robot) == dumped and not robot.status().notes
    assert robot.set('sensors.laser.sigma', 'None').successful  # as `ros2 param load` sends null
