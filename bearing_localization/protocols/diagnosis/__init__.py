"""Finds the one mistake in a set-up that best explains why a drive does not fit."""
