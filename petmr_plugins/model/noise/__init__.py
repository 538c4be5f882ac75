"""Noise models, each with its data term and its update step."""
