"""Finds a pose from sightings alone."""
