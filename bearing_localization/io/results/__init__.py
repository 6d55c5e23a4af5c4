"""What a run leaves behind: trajectories, scores and pictures."""
