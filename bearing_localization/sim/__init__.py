"""Simulated sensors, motion and links, and a whole fleet in one process."""
