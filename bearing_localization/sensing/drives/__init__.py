"""A stretch of driving, kept for bundle adjustment."""
