"""Internal. Bags, whole or damaged, as streams of messages or of checked readings."""
