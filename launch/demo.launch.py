"""A simulated robot that has one fault after another, and the node, in a ROS domain of their own."""

from launch.action import Action
from launch.actions import GroupAction, LogInfo, SetEnvironmentVariable
from launch.launch_description import LaunchDescription

from kalman_localization.errors import InputError
from kalman_localization.ros.demo.isolation import private_network
from kalman_localization.ros.launching import PACKAGE, Launch, describe

ARGUMENTS = {'domain_id': ('', 'The ROS domain. Empty: an unused one, so that no real robot hears the demo.')}
LAST_DOMAIN = 232
"""The DDS ports of a later one would be above 65535."""


def demo(launch: Launch) -> list[Action]:
    launch.suggest(range_topics=['sonar_front', 'sonar_left', 'sonar_back', 'sonar_right'])
    network = private_network()
    domain = network['ROS_DOMAIN_ID'] = launch.text('domain_id') or network['ROS_DOMAIN_ID']
    if domain not in map(str, range(LAST_DOMAIN + 1)):
        raise InputError(f'domain_id is {domain!r}, but must be a whole number from 0 to {LAST_DOMAIN}.')
    actions = [
        *(SetEnvironmentVariable(name, value) for name, value in network.items()),
        LogInfo(msg=f'To watch from another terminal: ROS_DOMAIN_ID={domain} ros2 topic echo /diagnostics'),
        launch.node(PACKAGE, f'{PACKAGE}_simulator'),
        *launch.localization(),
    ]
    return [GroupAction(actions)]


def generate_launch_description() -> LaunchDescription:
    return describe(demo, ARGUMENTS, namespaced_tf='true')
