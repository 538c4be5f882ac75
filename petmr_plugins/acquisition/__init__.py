"""The physics that turns raw data into a channel."""
