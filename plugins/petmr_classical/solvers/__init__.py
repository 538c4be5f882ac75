"""Solvers for any prior that has the capability which they need."""
