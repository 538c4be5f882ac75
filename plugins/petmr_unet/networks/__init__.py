"""All that needs torch. Images here are tensors (z, y, x), in units of their intensity."""
