"""What a board has one of: scopes, recorders, pipes, the command slot, and their leases."""
