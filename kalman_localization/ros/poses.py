"""Publishes the estimate: `pose`, `amcl_pose` and map to odom."""

from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseWithCovarianceStamped, Transform, TransformStamped
from rclpy.node import Node

from kalman_localization.localizer.outputs import Estimate
from kalman_localization.messages.fields import frame_name, seconds_of
from kalman_localization.messages.intake import Intake
from kalman_localization.parameters import Parameters
from kalman_localization.ros.fields import X_Y_YAW, set_nanoseconds, set_pose, set_stamp
from kalman_localization.ros.interfaces import TFMessage, latched
from kalman_localization.ros.transform_stamps import transform_stamps

_SAME_STAMP = 1e-6
"""Seconds. A float holds today's stamps to a quarter of this."""


class PosePublisher:
    """The messages are made once and refilled: making one costs more than an odometry tick."""

    def __init__(self, node: Node) -> None:
        self._poses = node.create_publisher(PoseWithCovarianceStamped, 'pose', latched())
        self._amcl_poses = node.create_publisher(PoseWithCovarianceStamped, 'amcl_pose', latched())
        self._transforms = node.create_publisher(TFMessage, '/tf', 100) if TFMessage else None
        self._pose, self._map_to_odom = PoseWithCovarianceStamped(), Transform()
        self._tf = TFMessage() if TFMessage else None

    def set_parameters(self, parameters: Parameters) -> None:
        self._pose.header.frame_id = frame_name(parameters.global_frame_id)
        self._broadcast = parameters.tf_broadcast
        self._tolerance_ns = round(parameters.transform_tolerance * 1e9)

    def publish(self, estimate: Estimate, odometry_stamp: Time, intake: Intake) -> None:
        """The answer to one odometry message."""
        self._fill(estimate)
        if abs(seconds_of(odometry_stamp) - estimate.stamp) < _SAME_STAMP:  # a float has lost the nanoseconds
            self._pose.header.stamp.sec = odometry_stamp.sec
            self._pose.header.stamp.nanosec = odometry_stamp.nanosec
        self._poses.publish(self._pose)
        self._publish_transform(estimate, intake)

    def publish_amcl_pose(self, estimate: Estimate) -> None:
        self._fill(estimate)
        self._amcl_poses.publish(self._pose)

    def _publish_transform(self, estimate: Estimate, intake: Intake) -> None:
        """One correction under several stamps, from that of the pose on: see `transform_stamps`."""
        header, odom_frame = self._pose.header, intake.odom_frame
        if not (self._transforms and self._tf and self._broadcast and odom_frame != header.frame_id):
            return
        set_pose(
            self._map_to_odom.translation,
            self._map_to_odom.rotation,
            intake.tf_odometry.map_to_odom(estimate),
        )
        stamps = transform_stamps(header.stamp.sec * 10**9 + header.stamp.nanosec, self._tolerance_ns)
        if len(self._tf.transforms) != len(stamps):
            self._tf.transforms = [TransformStamped(transform=self._map_to_odom) for _ in stamps]
        for stamped, stamp in zip(self._tf.transforms, stamps, strict=True):
            stamped.header.frame_id, stamped.child_frame_id = header.frame_id, odom_frame
            set_nanoseconds(stamped.header.stamp, stamp)
        self._transforms.publish(self._tf)

    def _fill(self, estimate: Estimate) -> None:
        body = self._pose.pose
        set_stamp(self._pose.header.stamp, estimate.stamp)
        set_pose(body.pose.position, body.pose.orientation, estimate.pose)
        body.covariance.put(X_Y_YAW, estimate.covariance)
