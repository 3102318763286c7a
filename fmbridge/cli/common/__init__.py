"""What several commands need besides output: options, waiting, child processes and endings."""
