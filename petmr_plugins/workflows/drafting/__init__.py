"""From the folder that a scanner exports to a study file: survey it, choose, and write."""
