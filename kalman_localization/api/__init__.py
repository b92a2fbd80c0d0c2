"""Internal. What the package exports as `Localizer`, `load_map` and `read_bag`."""
