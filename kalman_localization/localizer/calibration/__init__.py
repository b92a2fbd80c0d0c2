"""Internal. Mistakes in a sensor's mount, unit or stamps, and the timing of a lidar's sweep."""
