"""Priors: one distribution, all of an outcome's, and what a user gave."""
