"""Compiled loops over C-ordered arrays. Threaded ones take last the range that they write."""
