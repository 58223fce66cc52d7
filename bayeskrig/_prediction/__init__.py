"""Posterior draws and targets become summaries and joint draws."""
