"""Internal. How the robot moves and what its sensors measure."""
