"""Internal. The commands that need no ROS: their arguments, their files and what they print."""
