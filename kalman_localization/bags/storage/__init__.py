"""Internal. The files of a bag, whole or damaged, as topics and serialized messages."""
