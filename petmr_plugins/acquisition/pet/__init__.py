"""PET geometry, sinograms and the acquisition model."""
