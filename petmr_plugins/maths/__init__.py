"""Grids, images, linear operators and penalties."""
