"""One robot's messages, as checked rays and motion."""
