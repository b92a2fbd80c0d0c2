"""Internal. Puts readings on the odometry's clock and path. Knows nothing of the map or the filter."""
