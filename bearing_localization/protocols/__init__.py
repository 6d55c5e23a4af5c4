"""One robot's side of each protocol: plain objects with no ROS, no clock and no I/O."""
