"""A robot and its neighbours: one side of each protocol."""
