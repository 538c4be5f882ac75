"""The loop that runs every solver, and its record."""
