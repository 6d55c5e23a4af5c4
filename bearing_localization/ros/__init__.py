"""The nodes, which convert a message, make one call, and publish."""
