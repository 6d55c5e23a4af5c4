"""Thin ROS 2 nodes: convert a message, make one call, publish."""
