"""From a name to a typed place in memory, and reading and writing it."""
