"""The desktop tool's project files: reading them, and keeping up with their changes."""
