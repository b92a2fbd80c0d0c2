"""Internal. Looks for other explanations of the readings, a slice of work at a time."""
