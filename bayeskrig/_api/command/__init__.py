"""The `bayeskrig` command."""
