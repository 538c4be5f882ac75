"""What learned priors share: the torch bridge, weights, examples and the training loop."""
