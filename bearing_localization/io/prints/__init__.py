"""Tags to put up: on paper, and in Gazebo."""
