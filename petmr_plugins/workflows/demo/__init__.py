"""A phantom study that needs no data."""
