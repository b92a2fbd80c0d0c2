"""Internal. Parameter checking, parameter files and the names that AMCL uses."""
