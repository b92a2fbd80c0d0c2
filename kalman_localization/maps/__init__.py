"""Internal. Floor plans: reading them, and looking up their walls."""
