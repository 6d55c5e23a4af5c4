"""Bags, and data sets that become bags."""
