"""The parameter file, the RViz configuration and the workflow. Needs no ROS."""

import re
import subprocess
from pathlib import Path

import pytest
import yaml

from kalman_localization.parameters import Parameters
from kalman_localization.settings import schema
from kalman_localization.settings.files import read_parameter_file

CHECKOUT = Path(__file__).parents[2]
CONFIG = CHECKOUT / 'config/kalman_localization.yaml'


@pytest.mark.parametrize('namespace', ['', 'fleet/robot'])
def test_the_parameter_file_holds_the_defaults(namespace):
    values = read_parameter_file(CONFIG, namespace)
    assert values and schema.build(values) == Parameters()


def test_every_commented_example_is_valid(tmp_path):
    text, examples = re.subn(r'(?m)^    # (?=[a-z_.]+: )', '    ', CONFIG.read_text())
    (tmp_path / 'all.yaml').write_text(text)
    parameters = schema.build(read_parameter_file(tmp_path / 'all.yaml'))
    assert examples >= 10
    assert parameters.sensor('sonar_front').mount == (0.15, 0.0, 0.0) and parameters.initial_pose.y == -2.0


def test_rviz_uses_the_nodes_topics_in_any_namespace():
    view = yaml.safe_load((CHECKOUT / 'config/localization.rviz').read_text())['Visualization Manager']
    topics = {
        item['Class'].removeprefix('rviz_default_plugins/'): item['Topic']
        for item in view['Displays'] + view['Tools']
        if 'Topic' in item
    }
    defaults = Parameters()
    assert view['Global Options']['Fixed Frame'] == defaults.global_frame_id
    assert {kind: topic['Value'] for kind, topic in topics.items()} == {
        'Map': defaults.map_topic,
        'LaserScan': defaults.scan_topics[0],
        'MarkerArray': 'kalman_localization/markers',
        'PoseWithCovariance': 'pose',
        'SetInitialPose': 'initialpose',
        'SetGoal': 'goal_pose',
    }
    assert topics['Map']['Durability Policy'] == 'Transient Local'
    assert topics['LaserScan']['Reliability Policy'] == 'Best Effort'


def test_the_workflow_covers_each_distribution_and_fails_with_the_tests():
    (job,) = yaml.safe_load((CHECKOUT / '.github/workflows/ros.yml').read_text())['jobs'].values()
    script = '\n'.join(step.get('run', '') for step in job['steps'])
    assert job['strategy']['matrix']['distro'] == ['humble', 'jazzy', 'kilted']
    assert re.search('rosdep install.*colcon build.*colcon test.*--return-code-on-test-failure', script, re.S)
    subprocess.run(['bash', '-n'], input=script, text=True, check=True)


def test_the_lock_shuts_out_navigation_but_not_the_joystick_and_closes_on_silence():
    sections = yaml.safe_load((CHECKOUT / 'config/twist_mux.yaml').read_text())
    both, mux, brake = (sections[name]['ros__parameters'] for name in ('/**', '/**/twist_mux', '/**/brake'))
    topics, (lock,) = mux['topics'], mux['locks'].values()
    assert 0 < topics['navigation']['priority'] < lock['priority'] <= topics['brake']['priority']
    assert topics['brake']['priority'] < topics['joystick']['priority']
    assert (brake['stop_topic'], brake['timeout']) == (lock['topic'], lock['timeout'])
    assert both['use_stamped'] is False  # twist_mux 4.4 does not start without it
    assert lock['topic'] == 'amcl/stop' and lock['timeout'] > 0.4
    for entry in (lock, *topics.values()):
        assert (type(entry['timeout']), type(entry['priority'])) == (float, int)
