"""Compiled loops. Each takes C-ordered float32 arrays, and last the range that it writes."""
