"""The five ideas: channel, study, prior, solver and result."""
