"""What a robot believes, and how motion and sightings bear on that."""
