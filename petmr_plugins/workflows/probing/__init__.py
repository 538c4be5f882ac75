"""Testing a prior on measured data, by putting known lesions into it."""
