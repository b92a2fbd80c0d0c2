"""Internal. ROS-shaped messages, from rclpy or from a bag, become checked readings here and nowhere else."""
