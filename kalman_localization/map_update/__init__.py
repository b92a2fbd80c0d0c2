"""Internal. Where a map is out of date, by what a localized robot saw, and the map brought up to date."""
