"""Publishes the estimate: `pose`, `amcl_pose` and map to odom."""

from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from rclpy.node import Node

from kalman_localization.localizer.outputs import Estimate
from kalman_localization.messages.fields import frame_name, seconds_of
from kalman_localization.messages.intake import Intake
from kalman_localization.parameters import Parameters
from kalman_localization.ros.fields import X_Y_YAW, set_pose, set_stamp
from kalman_localization.ros.interfaces import TFMessage, latched

_SAME_STAMP = 1e-6
"""Seconds. A float holds today's stamps to a quarter of this."""


class PosePublisher:
    """The messages are made once and refilled: making one costs more than an odometry tick."""

    def __init__(self, node: Node) -> None:
        self._poses = node.create_publisher(PoseWithCovarianceStamped, 'pose', latched())
        self._amcl_poses = node.create_publisher(PoseWithCovarianceStamped, 'amcl_pose', latched())
        self._transforms = node.create_publisher(TFMessage, '/tf', 100) if TFMessage else None
        self._pose, self._map_to_odom = PoseWithCovarianceStamped(), TransformStamped()
        self._tf = TFMessage(transforms=[self._map_to_odom]) if TFMessage else None

    def set_parameters(self, parameters: Parameters) -> None:
        self._pose.header.frame_id = self._map_to_odom.header.frame_id = frame_name(
            parameters.global_frame_id
        )
        self._broadcast, self._ahead = parameters.tf_broadcast, parameters.transform_tolerance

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
        """Dated ahead, as AMCL's is, so that a look-up at "now" never has to wait for it."""
        stamped, odom_frame = self._map_to_odom, intake.odom_frame
        if self._transforms and self._broadcast and odom_frame != stamped.header.frame_id:
            set_stamp(stamped.header.stamp, estimate.stamp + self._ahead)
            stamped.child_frame_id = odom_frame
            map_to_odom = intake.tf_odometry.map_to_odom(estimate)
            set_pose(stamped.transform.translation, stamped.transform.rotation, map_to_odom)
            self._transforms.publish(self._tf)

    def _fill(self, estimate: Estimate) -> None:
        body = self._pose.pose
        set_stamp(self._pose.header.stamp, estimate.stamp)
        set_pose(body.pose.position, body.pose.orientation, estimate.pose)
        body.covariance.put(X_Y_YAW, estimate.covariance)
