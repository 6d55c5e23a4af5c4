"""Rotations, angles, the model of a measured direction, and robust least squares."""
