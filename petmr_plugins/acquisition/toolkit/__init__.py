"""What the STIR and SIRF adapters share, SIRF being built on STIR. It imports neither."""
