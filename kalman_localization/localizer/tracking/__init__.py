"""Internal. Predicts and corrects. It raises no alarm, and takes only hypotheses from the search."""
