"""The protocol for robots that move."""
