"""Internal. What the readings say for and against the tracked pose, and every other place."""
