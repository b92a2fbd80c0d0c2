"""Internal. From the evidence to one level and one cause. It changes nothing."""
