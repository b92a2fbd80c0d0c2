"""Internal. The localizer run over recorded messages, and its outputs as rows."""
