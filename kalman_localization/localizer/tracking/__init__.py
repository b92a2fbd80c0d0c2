"""Internal. Predict the pose from odometry, and correct it by ranges and scans. Begin at `tracker.py`."""
