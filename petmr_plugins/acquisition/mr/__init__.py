"""MR k-space, coils and the encoding model."""
