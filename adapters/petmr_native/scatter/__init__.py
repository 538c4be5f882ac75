"""Scatter, estimated from the prompts and a μ-map. `estimate` has the recipe."""
