"""One board, many clients: supervisor, queue, sessions, access, scopes, leases."""
