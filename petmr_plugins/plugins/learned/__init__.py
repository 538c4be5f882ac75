"""The bases of priors that use torch, and their weights."""
