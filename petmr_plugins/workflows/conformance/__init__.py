"""Testing a plugin against what it claims."""
