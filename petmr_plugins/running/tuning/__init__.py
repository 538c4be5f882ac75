"""Choosing a prior's strength from the data alone."""
