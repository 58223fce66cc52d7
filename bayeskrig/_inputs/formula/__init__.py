"""Formulas: parsed without running them, and made into a design."""
