"""The Brain Imaging Data Structure: PET's sidecar, and a result as a dataset."""
