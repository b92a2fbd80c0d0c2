"""Internal. The commands that need no ROS: replay, tuning, maps and examples."""
