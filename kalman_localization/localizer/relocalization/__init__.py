"""Internal. Global localization and the test that a pose must pass. Begin at `relocalizer.py`."""
