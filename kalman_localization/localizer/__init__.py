"""Internal. Readings in, estimates and health out. No ROS, no clock, no files."""
