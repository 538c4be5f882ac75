"""Compiled loops. Import them inside functions: numba is slow to load."""
