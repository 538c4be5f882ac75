"""Studies and the files that describe them."""
