"""Passes on the TF of a bag, without the localization that was recorded in it."""

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from kalman_localization.messages.fields import frame_name
from kalman_localization.ros.interfaces import from_anyone, latched


class TfFilter(Node):
    """Copies recorded/tf and recorded/tf_static, but for what hangs from the map or holds the odometry frame.

    A frame can have only one parent, so the recorded map to odom would fight with the live one.
    """

    def __init__(self) -> None:
        super().__init__('tf_filter')
        self._global_frame = frame_name(self.declare_parameter('global_frame_id', 'map').value)
        self._odom_frame = frame_name(self.declare_parameter('odom_frame_id', 'odom').value)
        self._fixed: dict[str, TransformStamped] = {}
        self._moving = self.create_publisher(TFMessage, '/tf', 100)
        self._static = self.create_publisher(TFMessage, '/tf_static', latched())
        self.create_subscription(TFMessage, 'recorded/tf', self._on_moving, from_anyone(100))
        for qos in (latched(100), from_anyone(100)):  # a converted bag has forgotten that it was latched
            self.create_subscription(TFMessage, 'recorded/tf_static', self._on_static, qos)

    def _on_moving(self, message: TFMessage) -> None:
        if kept := self._keep(message):
            self._moving.publish(TFMessage(transforms=kept))

    def _on_static(self, message: TFMessage) -> None:
        """Only the last message is latched, so it holds every transform so far."""
        self._fixed.update({stamped.child_frame_id: stamped for stamped in self._keep(message)})
        self._static.publish(TFMessage(transforms=list(self._fixed.values())))

    def _keep(self, message: TFMessage) -> list[TransformStamped]:
        return [
            stamped
            for stamped in message.transforms
            if frame_name(stamped.header.frame_id) != self._global_frame
            and frame_name(stamped.child_frame_id) != self._odom_frame
        ]
