"""Localize a fleet of robots from bearings and a few anchors."""
