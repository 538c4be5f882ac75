"""Training the network of a learned prior: its examples, the loop and the model card."""
