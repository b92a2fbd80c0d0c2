"""Internal. A seeded robot, places to drive it, and faults to switch on; the demo and the tests share it."""
