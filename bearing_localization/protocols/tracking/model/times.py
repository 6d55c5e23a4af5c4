"""The few spans of time from which the waits and memories of `tracking` follow."""

MOMENT_S = 1.0
"""Rays this close in time say much the same, and every neighbour is heard in that time."""
ECHO_S = 3.0
"""A reflection or a mistaken name seldom lasts longer."""
BIAS_S = 5.0
"""A bias lasts about this long, until the sightings show better."""
MEMORY_S = 60.0
"""What is older says little of the present."""
