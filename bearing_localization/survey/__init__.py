"""Finds the anchors from a recording."""
