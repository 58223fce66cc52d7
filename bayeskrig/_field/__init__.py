"""The Gaussian field: its families and covariance, its Vecchia factor, and kriging."""
