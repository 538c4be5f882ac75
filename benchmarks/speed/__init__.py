"""The table of speeds; see ``__main__``."""
