"""The classical priors, against which new ones are measured."""
