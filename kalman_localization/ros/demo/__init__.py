"""Internal. The demo: a simulated robot on a ROS domain of its own, and a watcher that tells what happens."""
