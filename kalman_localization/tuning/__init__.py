"""Internal. `kalman-localization tune`: noise and calibration from the likelihood of a bag."""
