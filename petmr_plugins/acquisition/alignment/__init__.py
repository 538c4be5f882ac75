"""Bringing images into one frame of reference."""
