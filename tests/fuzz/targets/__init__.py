"""What is fuzzed, and what must hold for any input."""
