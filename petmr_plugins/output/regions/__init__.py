"""Time-activity curves, for the regions of a label image."""
