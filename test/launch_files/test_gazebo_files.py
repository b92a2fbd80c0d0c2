"""The world, the robot and the bridge agree with each other and with the node. Needs no Gazebo and no ROS."""

import shutil
import subprocess
import sys
from math import dist, tau
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from support.as_messages import as_message, mounts

from kalman_localization.localizer.localizer import Localizer
from kalman_localization.localizer.outputs import Level
from kalman_localization.maps.index import WallIndex
from kalman_localization.maps.load import load_map
from kalman_localization.messages.intake import Intake
from kalman_localization.parameters import Parameters
from kalman_localization.simulation.rays import RayCaster
from kalman_localization.simulation.robot import Scenario, simulate
from kalman_localization.simulation.sensors import Lidar, Ranger

FOLDER = Path(__file__).parents[2] / 'gazebo'
WORLD = FOLDER / 'rooms.sdf'
ROBOT = ElementTree.parse(FOLDER / 'kalman_robot/model.sdf').find('model')
DRIVE = ROBOT.find('plugin[@name="gz::sim::systems::DiffDrive"]')
SENSORS = ROBOT.findall('link/sensor')
BRIDGE = {entry['gz_topic_name']: entry for entry in yaml.safe_load((FOLDER / 'bridge.yaml').read_text())}


def pose_of(element):
    return [float(word) for word in element.findtext('pose').split()]


def start():
    x, y, *_, yaw = pose_of(ElementTree.parse(WORLD).find('world/include'))
    return x, y, yaw


def simulated(sensor):
    """The simulator's counterpart of a gpu_lidar."""
    x, y, *_, yaw = pose_of(sensor)
    low, high, reach, sigma, rate, beams = (
        float(sensor.findtext(f'.//{tag}'))
        for tag in ('min_angle', 'max_angle', 'max', 'stddev', 'update_rate', 'samples')
    )
    common = {'mount': (x, y, yaw), 'max_range': reach, 'sigma': sigma, 'rate': rate}
    if BRIDGE['/' + sensor.findtext('topic')]['ros_type_name'] == 'sensor_msgs/msg/Range':
        assert low == -high
        return Ranger(sensor.findtext('gz_frame_id'), field_of_view=high - low, **common)
    assert (high - low) * beams / (beams - 1) == pytest.approx(tau, abs=1e-5)
    return Lidar(sensor.findtext('gz_frame_id'), beams=int(beams), **common)


@pytest.mark.parametrize('height', [0.05, 0.1, 0.16, 0.2])
def test_the_world_is_a_map_in_which_the_robot_is_no_wall(height):
    plan = load_map(WORLD, height)
    x, y, _ = start()
    distances = RayCaster(plan).cast(np.full(4, complex(x, y)), np.arange(4) * tau / 4)
    assert distances == pytest.approx([2.4, 5.5, 1.5, 1.5])
    (note,) = plan.notes
    assert note.startswith('Skipped robots') and 'kalman_robot' in note


def test_nothing_is_downloaded():
    uris = [uri.text for file in FOLDER.rglob('*.sdf') for uri in ElementTree.parse(file).iter('uri')]
    assert uris == ['model://kalman_robot']
    assert ElementTree.parse(FOLDER / 'kalman_robot/model.config').findtext('sdf') == 'model.sdf'


def test_the_bridge_carries_exactly_what_the_robot_sends_and_takes():
    kinds = {'/clock': 'Clock', **{f'/{sensor.findtext("topic")}': 'LaserScan' for sensor in SENSORS}}
    for tag, kind in {'topic': 'Twist', 'odom_topic': 'Odometry', 'tf_topic': 'Pose_V'}.items():
        kinds |= {f'/{topic.text}': kind for topic in ROBOT.findall(f'plugin/{tag}')}
    assert {topic: entry['gz_type_name'] for topic, entry in BRIDGE.items()} == {
        topic: f'gz.msgs.{kind}' for topic, kind in kinds.items()
    }
    for topic, entry in BRIDGE.items():
        assert set(entry) == {'ros_topic_name', 'gz_topic_name', 'ros_type_name', 'gz_type_name', 'direction'}
        assert entry['direction'] == ('ROS_TO_GZ' if kinds[topic] == 'Twist' else 'GZ_TO_ROS')
    assert BRIDGE['/' + DRIVE.findtext('odom_topic')]['ros_topic_name'] == 'odom'


def test_the_drive_knows_the_wheels_that_the_robot_has():
    joints = [ROBOT.find(f'joint[@name="{DRIVE.findtext(f"{side}_joint")}"]') for side in ('left', 'right')]
    left, right = (ROBOT.find(f'link[@name="{joint.findtext("child")}"]') for joint in joints)
    radius, separation = (float(DRIVE.findtext(tag)) for tag in ('wheel_radius', 'wheel_separation'))
    for wheel, side in ((left, 1), (right, -1)):
        assert pose_of(wheel) == [0, side * separation / 2, radius, 0, 0, 0]
        assert float(wheel.findtext('collision//radius')) == radius


def test_every_sensor_is_on_the_odometrys_frame_and_sees_over_the_body():
    base = ROBOT.find(f'link[@name="{DRIVE.findtext("child_frame_id")}"]')
    body = base.find('visual')
    top = pose_of(body)[2] + float(body.findtext('.//length')) / 2
    assert base.findall('sensor') == SENSORS and base.find('pose') is None
    assert min(pose_of(sensor)[2] for sensor in SENSORS) > top
    assert len({sensor.findtext('gz_frame_id') for sensor in SENSORS} - {None}) == 5


@pytest.mark.parametrize('sensor', SENSORS, ids=lambda sensor: sensor.get('name'))
def test_a_wall_that_the_robot_touches_is_beyond_every_sensors_minimum_range(sensor):
    body = float(ROBOT.findtext('link/collision//cylinder/radius'))
    wheel = float(DRIVE.findtext('wheel_radius'))
    track = float(DRIVE.findtext('wheel_separation'))
    x, y, *_, yaw = pose_of(sensor)
    bearings = yaw + np.linspace(*(float(sensor.findtext(f'.//{end}_angle')) for end in ('min', 'max')), 361)
    walls = np.maximum(body, track / 2 * np.abs(np.sin(bearings)) + wheel)
    gaps = walls - x * np.cos(bearings) - y * np.sin(bearings)
    assert gaps.min() > float(sensor.findtext('.//range/min')) + float(sensor.findtext('.//stddev'))


def test_the_robot_drives_itself_only_when_asked(installation, monkeypatch):
    monkeypatch.setattr(sys, 'executable', str(installation.prefix / 'bin/ros2'))  # which only records
    assert 'ros2' not in installation.launch('gazebo')
    started = installation.launch('gazebo', drive=True, namespace='r')
    (driver,), (node,), (bridge,) = started['ros2'], started['node'], started['parameter_bridge']
    assert driver.words[:2] == ['-m', 'kalman_localization.ros.driving']
    assert driver.parameters['map'] == node.parameters['map']
    assert driver.names('pose', 'kalman_localization/stop')[1:] == node.names('pose', '~/stop')[1:]
    assert driver.names('cmd_vel')[1] == bridge.names('cmd_vel')[1]


@pytest.mark.parametrize(('kinds', 'seconds'), [((Lidar, Ranger), 5.0), ((Ranger,), 40.0)])
def test_a_robot_with_these_sensors_finds_itself_in_this_world(kinds, seconds):
    plan, parameters = load_map(WORLD), Parameters()
    sensors = tuple(sensor for sensor in map(simulated, SENSORS) if isinstance(sensor, kinds))
    route = ((2.8, 3.8), (5.5, 3.8), (8.5, 3.2), (8.7, 0.9), (5.2, 0.8), (5.2, 5.5))
    localizer = Localizer(parameters, WallIndex(plan))
    intake = Intake(localizer, parameters, pytest.fail)
    intake.transforms(mounts(sensors), static=True)
    for step in simulate(Scenario(plan, start(), route, sensors, duration=seconds)):
        for reading in step.readings:
            method, message = as_message(reading, sensors)
            if method == 'range' and not np.isfinite(message.range):
                message.range = message.max_range + 1.0  # the bridge's word for no echo
            getattr(intake, method)(message, reading.stamp)
    assert localizer.health.level != Level.ERROR, localizer.health
    assert dist(localizer.estimate.pose[:2], step.pose[:2]) < 0.1


def test_gazebos_own_parser_accepts_the_world(monkeypatch):
    tool = shutil.which('gz') or shutil.which('ign')
    if not tool or 'sdf' not in subprocess.run([tool, '--commands'], capture_output=True, text=True).stdout:
        pytest.skip('neither `gz sdf` nor `ign sdf` is installed')
    monkeypatch.setenv('SDF_PATH', str(FOLDER))
    checked = subprocess.run([tool, 'sdf', '--check', WORLD], capture_output=True, text=True)
    assert 'Valid.' in checked.stdout and 'Error' not in checked.stderr, checked.stderr
