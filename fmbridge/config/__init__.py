"""The settings: their models, and reading them from a file."""
