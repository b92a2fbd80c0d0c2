"""Point clouds, over DDS."""

from array import array

import numpy as np
from rclpy.qos import ReliabilityPolicy, qos_profile_sensor_data
from sensor_msgs.msg import LaserScan, PointCloud2, PointField
from support.ros import EXECUTORS, FLAT, Robot

from kalman_localization.ros.fields import transform
from kalman_localization.ros.interfaces import TFMessage, latched

HEIGHT = 0.5
POINT = np.dtype([('ring', 'u2'), ('x', 'f4'), ('y', 'f4'), ('z', 'f4'), ('rest', 'V18')])


def as_cloud(scan, rings, names):
    """From a lidar that hangs upside down, and whose lower rings meet the floor."""
    slopes = np.tan(np.linspace(-0.3, 0.3, rings))[:, None]
    reach = np.minimum(scan.ranges, np.where(slopes < 0, -HEIGHT, 2.4 - HEIGHT) / slopes)
    angles = scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
    points = np.zeros(reach.shape, POINT)
    points['x'], points['y'], points['z'] = reach * np.cos(angles), -reach * np.sin(angles), -reach * slopes
    fields = [
        PointField(name=name, offset=2 + 4 * place, datatype=PointField.FLOAT32, count=1)
        for place, name in enumerate(names)
    ]
    return PointCloud2(
        header=scan.header,
        height=rings,
        width=len(angles),
        fields=fields,
        point_step=POINT.itemsize,
        row_step=POINT.itemsize * len(angles),
        data=array('B', points.tobytes()),
    )


class CloudRobot(Robot):
    """It publishes `points` in place of `scan`."""

    def __init__(self, network, parameters, rings=16, names='xyz', qos=qos_profile_sensor_data, **options):
        super().__init__(
            network, {'initial_pose.x': FLAT.start[0] + 0.15, **parameters}, mounts=None, **options
        )
        self._rings, self._names = rings, names
        network.node.destroy_publisher(self.drivers.pop('scan'))
        self.clouds = network.node.create_publisher(PointCloud2, 'points', qos)
        mount = transform(0.0, 'base_link', 'laser', FLAT.sensors[0].mount)
        mount.transform.translation.z, mount.transform.rotation.x, mount.transform.rotation.w = (
            HEIGHT,
            1.0,
            0.0,
        )
        network.node.create_publisher(TFMessage, '/tf_static', latched()).publish(
            TFMessage(transforms=[mount])
        )

    def send(self, topic, message, answered=True):
        if isinstance(message, LaserScan):
            self.clouds.publish(as_cloud(message, self._rings, self._names))
        else:
            super().send(topic, message, answered)


def test_a_robot_with_only_clouds_is_tracked(network):
    robot = CloudRobot(network, {'cloud_topics': ['points']})
    network.connect(robot.clouds)
    assert robot.tracks(within=0.05)
    status = robot.status()
    assert status.values['sensor laser used'] == 'True' and status.notes == ''


@EXECUTORS
def test_large_clouds_are_taken_reliably_until_a_publisher_offers_less(network, without):
    def is_subscribed(reliability):
        subscriptions = network.node.get_subscriptions_info_by_topic('/points')
        return [s.qos_profile.reliability for s in subscriptions] == [reliability]

    robot = CloudRobot(network, {'cloud_topics': ['points']}, rings=256, qos=5, without=without)
    robot.lossy = True  # Clouds of 3 MB can crowd out an odometry message, which is best effort.
    robot.status(lambda _: is_subscribed(ReliabilityPolicy.RELIABLE), lambda: robot.drive(0.2))
    assert robot.tracks(within=0.05)
    sloppy = network.node.create_publisher(PointCloud2, 'points', qos_profile_sensor_data)
    robot.status(lambda _: is_subscribed(ReliabilityPolicy.BEST_EFFORT), lambda: robot.drive(0.2))
    network.connect(sloppy)


def test_a_cloud_that_cannot_be_read_is_named_in_the_health(network):
    robot = CloudRobot(network, {'cloud_topics': ['points'], 'alarm.timeout': 1.0}, names='xy')
    network.connect(robot.clouds)
    status = robot.drive_until(lambda status: 'has no field z' in status.message)
    assert status.cause == 'no_ranges' and 'points' in status.message


def test_clouds_that_were_not_asked_for_are_offered(network):
    robot = CloudRobot(network, {'alarm.timeout': 1.0})
    status = robot.status(lambda status: 'cloud_topics:=/points' in status.message, lambda: robot.drive(0.2))
    assert status.cause == 'no_ranges'
