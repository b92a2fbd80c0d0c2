"""Internal. SNIS, the states, and the cause that is reported. Nothing here changes the estimate."""
