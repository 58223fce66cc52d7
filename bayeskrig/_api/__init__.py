"""What a user calls: `fit`, `Fit`, `load`, `compare` and the command."""
