"""The node, on a robot whose drivers are already running."""

from launch.launch_description import LaunchDescription

from kalman_localization.ros.launching import Launch, describe, share


def generate_launch_description() -> LaunchDescription:
    return describe(Launch.localization, params_file=str(share() / 'config/kalman_localization.yaml'))
