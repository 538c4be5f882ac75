"""Scoring methods against a truth and against each other."""
