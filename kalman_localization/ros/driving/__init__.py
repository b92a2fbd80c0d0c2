"""Internal. Drives a simulated robot round its map by the localizer's pose, for Gazebo and its tests."""
