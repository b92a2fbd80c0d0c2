"""The real programs, started by `ros2 launch`."""

import os
import shutil
from math import dist

import pytest


@pytest.fixture
def network(installation, tmp_path):
    from support.ros import Network

    installation.use_our_programs()
    network = Network(tmp_path)
    yield network
    network.close()
    for process in network.processes:
        assert 'process has died' not in process.log(), process.log()


@pytest.fixture
def ros2_launch(installation, network):
    pytest.importorskip('ros2launch', reason='ros2launch is not installed')
    ros2 = shutil.which('ros2', path=os.environ['PATH'].partition(os.pathsep)[2])  # not the recorder

    def start(name, **arguments):
        words = [f'{key}:={value}' for key, value in arguments.items()]
        return network.run([ros2, 'launch', '--noninteractive', 'kalman_localization', name, *words])

    return start


def test_the_demo_finds_its_robot(network, ros2_launch):
    from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped

    def position(message):
        point = getattr(message.pose, 'pose', message.pose).position
        return (message.header.stamp.sec, round(message.header.stamp.nanosec, -6)), (point.x, point.y)

    truths = network.listen(PoseStamped, '/robot/true_pose', convert=position)
    poses = network.listen(PoseWithCovarianceStamped, '/robot/amcl_pose', convert=position)
    ros2_launch('demo.launch.py', namespace='robot', domain_id=os.environ['ROS_DOMAIN_ID'])
    stamp, pose = network.wait(lambda: next((p for p in poses if p[0] in dict(truths)), None), 'a pose')
    assert dist(pose, dict(truths)[stamp]) < 0.2


def test_a_bags_own_map_to_odom_is_kept_off_tf(network, ros2_launch, tmp_path):
    from tf2_msgs.msg import TFMessage

    from kalman_localization.ros.fields import transform
    from kalman_localization.ros.interfaces import latched

    def message(*pairs):
        return TFMessage(transforms=[transform(1.0, *pair.split(), (1.0, 0.0, 0.0)) for pair in pairs])

    def pairs(message):
        return {f'{stamped.header.frame_id} {stamped.child_frame_id}' for stamped in message.transforms}

    create = network.node.create_publisher
    create(TFMessage, '/recorded/tf_static', latched()).publish(message('/map /odom', 'base_link laser'))
    moving, unlatched = create(TFMessage, '/recorded/tf', 10), create(TFMessage, '/recorded/tf_static', 10)
    tf = network.listen(TFMessage, '/tf', convert=pairs)
    tf_static = network.listen(TFMessage, '/tf_static', latched(), convert=pairs)

    def play():
        moving.publish(message('map odom', 'world odom', 'odom base_link'))
        unlatched.publish(message('base_link sonar'))

    ros2_launch('bag.launch.py', bag=tmp_path)
    network.wait(lambda: tf and tf_static and len(tf_static[-1]) > 1, 'the transforms', play)
    assert set().union(*tf) == {'odom base_link'}
    assert tf_static[-1] == {'base_link laser', 'base_link sonar'}


def test_under_nav2_the_node_waits_for_its_manager_and_bonds_as_amcl(network, ros2_launch):
    from bond.msg import Status
    from lifecycle_msgs.msg import Transition
    from lifecycle_msgs.srv import ChangeState, GetState

    beats = network.listen(Status, '/robot/bond')
    ros2_launch('nav2.launch.py', namespace='robot')
    assert network.call(GetState, '/robot/amcl/get_state').current_state.label == 'unconfigured'
    for step in (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE):
        assert network.call(ChangeState, '/robot/amcl/change_state', transition=Transition(id=step)).success
    assert network.wait(lambda: beats, 'a heartbeat')[0].id == 'amcl'
