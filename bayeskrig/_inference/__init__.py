"""Priors, the PyMC model, and NUTS."""
