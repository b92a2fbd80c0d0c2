"""Messages as a bag reader gives them, and small bags of every kind."""

from math import cos, floor, sin

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

TYPES = get_typestore(Stores.ROS2_JAZZY)
ROOM = 'walls:\n' + ''.join(
    f'  - segment: {ends}\n' for ends in ([0, 0, 8, 0], [8, 0, 8, 5], [8, 5, 0, 5], [0, 5, 0, 0])
)
POINT_TYPES = 'i1', 'u1', 'i2', 'u2', 'i4', 'u4', 'f4', 'f8'
ROOM_START = ('1', '2', '0')


def make(name, *values):
    package, kind = name.split('/')
    return TYPES.types[f'{package}/msg/{kind}'](*values)


def header(stamp, frame):
    return make(
        'std_msgs/Header', make('builtin_interfaces/Time', floor(stamp), round(stamp % 1 * 1e9)), frame
    )


def vector(x, y, z=0.0):
    return make('geometry_msgs/Vector3', x, y, z)


def quaternion(roll, pitch, yaw):
    x, y, z, w = Rotation.from_euler('xyz', [roll, pitch, yaw]).as_quat().tolist()
    return make('geometry_msgs/Quaternion', x, y, z, w)


def pose(x, y, yaw):
    return make('geometry_msgs/Pose', make('geometry_msgs/Point', x, y, 0.0), quaternion(0.0, 0.0, yaw))


def odometry(
    stamp=1.0, at=(0.0, 0.0, 0.0), speeds=(0.0, 0.0, 0.0), frame='odom', child='base_link', variance=0.0
):
    covariance = np.full(36, variance)
    twist = make('geometry_msgs/Twist', vector(*speeds[:2]), vector(0.0, 0.0, speeds[2]))
    return make(
        'nav_msgs/Odometry',
        header(stamp, frame),
        child,
        make('geometry_msgs/PoseWithCovariance', pose(*at), covariance),
        make('geometry_msgs/TwistWithCovariance', twist, covariance),
    )


def scan(ranges, stamp=1.0, frame='laser', first=0.0, step=0.1, limits=(0.1, 10.0), tick=0.0):
    last, beams = first + step * (len(ranges) - 1), np.array(ranges, np.float32)
    return make(
        'sensor_msgs/LaserScan', header(stamp, frame), first, last, step, tick, 0.1, *limits, beams, beams[:0]
    )


def cloud(points, stamp=1.0, frame='laser', layout=None, height=1, row_padding=0, **more):
    """`points` are rows of x, y and z. `layout` is a structured dtype; `more` fills its other fields."""
    points = np.reshape(points, (-1, 3))
    table = np.zeros(len(points), layout or [(name, '<f4') for name in 'xyz'])
    for name, values in (dict(zip('xyz', points.T, strict=True)) | more).items():
        table[name] = values
    fields = [
        make('sensor_msgs/PointField', name, offset, POINT_TYPES.index(kind.str[1:]) + 1, 1)
        for name, (kind, offset) in table.dtype.fields.items()
    ]
    width, is_big = len(points) // height, table.dtype['x'].byteorder == '>'
    rows = np.pad(table.view(np.uint8).reshape(height, width * table.itemsize), [(0, 0), (0, row_padding)])
    steps = table.itemsize, rows.shape[1]
    return make(
        'sensor_msgs/PointCloud2',
        header(stamp, frame),
        height,
        width,
        fields,
        is_big,
        *steps,
        rows.ravel(),
        False,
    )


def as_cloud(message, elevations=range(-15, 16, 2), height=0.4):
    """What a 3D lidar at that height sees in a LaserScan's place, between a floor and a ceiling at 2.4 m."""
    slopes = np.tan(np.radians(elevations))[:, None]
    reach = np.minimum(message.ranges, np.where(slopes < 0, -height, 2.4 - height) / slopes)
    angles = message.angle_min + message.angle_increment * np.arange(len(message.ranges))
    points = np.stack([reach * np.cos(angles), reach * np.sin(angles), reach * slopes], -1)
    stamp = message.header.stamp.sec + message.header.stamp.nanosec / 1e9
    return cloud(points, stamp, message.header.frame_id, height=len(slopes))


def with_clouds(messages, keep_scans=False):
    """The same drive, with a 3D lidar that is 0.4 m up."""
    for topic, message in messages:
        if topic == '/tf_static':
            message.transforms[0].transform.translation.z = 0.4
        if topic == '/scan':
            yield '/points', as_cloud(message)
        if topic != '/scan' or keep_scans:
            yield topic, message


def ranger(distance, stamp=1.0, frame='sonar', limits=(0.1, 4.0), cone=0.3):
    return make('sensor_msgs/Range', header(stamp, frame), 0, cone, *limits, distance, 0.0)


def transform(parent, child, xyz=(0.0, 0.0, 0.0), rpy=(0.0, 0.0, 0.0), stamp=0.0):
    link = make('geometry_msgs/Transform', vector(*xyz), quaternion(*rpy))
    return make(
        'tf2_msgs/TFMessage', [make('geometry_msgs/TransformStamped', header(stamp, parent), child, link)]
    )


def initial_pose(at, frame='map', covariance=None, stamp=0.0):
    values = np.zeros(36) if covariance is None else np.ravel(covariance)
    with_covariance = make('geometry_msgs/PoseWithCovariance', pose(*at), values)
    return make('geometry_msgs/PoseWithCovarianceStamped', header(stamp, frame), with_covariance)


def fix(at, stamp=1.0, variances=(0.0025, 0.0025, 0.001), frame='map'):
    x, y, yaw = variances
    return initial_pose(at, frame, np.diag([x, y, 0.0, 0.0, 0.0, yaw]), stamp)


def pose_stamped(at, frame='map', stamp=0.0):
    return make('geometry_msgs/PoseStamped', header(stamp, frame), pose(*at))


def true_pose(time):
    """A gentle arc through `ROOM`, for up to 20 s."""
    yaw = 0.03 * time
    return 1.0 + 10.0 * sin(yaw), 2.0 + 10.0 * (1.0 - cos(yaw)), yaw


def drive(seconds=6.0, start=100.0, frame='laser', lidar=(0.0, 0.0, 0.0), mounted_after=0.0):
    """(topic, message) pairs of a robot in `ROOM`, at 10 Hz. `lidar` is its roll, pitch and yaw.

    A mount that is due after the last scan is the last message.
    """
    beams = np.linspace(-np.pi, np.pi, 90, endpoint=False)
    for tick in range(round(seconds * 10)):
        stamp, (x, y, yaw) = start + tick / 10, true_pose(tick / 10)
        if tick == round(mounted_after * 10):
            yield '/tf_static', transform('base_link', frame, rpy=lidar)
        yield '/odom', odometry(stamp, (x - 1.0, y - 2.0, yaw), (0.3, 0.0, 0.03))
        rays = np.exp(1j * (yaw + lidar[2] + cos(lidar[0]) * beams + 1e-9))
        across, along = (
            np.where(d > 0, far - p, -p) / d for d, p, far in ((rays.real, x, 8), (rays.imag, y, 5))
        )
        yield '/scan', scan(np.minimum(across, along), stamp, frame, beams[0], beams[1] - beams[0])
    if mounted_after >= seconds:
        yield '/tf_static', transform('base_link', frame, rpy=lidar)


def without_mounts(messages):
    return [(topic, message) for topic, message in messages if topic != '/tf_static']


def odometry_on_tf(messages, parent='odom', child='base_link'):
    """The same drive, with each odometry message as a transform."""
    for topic, message in messages:
        if topic == '/odom':
            position, rotation = message.pose.pose.position, message.pose.pose.orientation
            moved = transform(parent, child, (position.x, position.y, 0.0))
            moved.transforms[0].header.stamp = message.header.stamp
            moved.transforms[0].transform.rotation = rotation
            yield '/tf', moved
        else:
            yield topic, message


def write_bag(path, messages, storage='mcap', compression=None, store=None):
    """`storage` is mcap, sqlite3 or ros1. Messages are logged 50 ms apart, on a clock of their own."""
    store = store or TYPES
    if storage == 'ros1':
        writer = rosbag1.Writer(path)
        if compression:
            writer.set_compression(writer.CompressionFormat[compression])
        store = get_typestore(Stores.ROS1_NOETIC)
        store.register({'tf2_msgs/msg/TFMessage': TYPES.fielddefs['tf2_msgs/msg/TFMessage']})
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage.upper()])
        if compression:
            writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for index, (topic, message) in enumerate(messages):
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            for stamped in getattr(message, 'transforms', [message]):
                stamped.header.seq = index
            serialize = store.serialize_ros1 if storage == 'ros1' else store.serialize_cdr
            writer.write(
                connections[topic], 1_700_000_000 * 10**9 + index * 50_000_000, serialize(message, kind)
            )
    return path
