"""Internal. The ROS 2 nodes: wiring only. Nothing outside this folder imports rclpy."""
