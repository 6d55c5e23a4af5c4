"""Follows a pose that is known: one round of the Kalman filter, and its tests for outliers."""
