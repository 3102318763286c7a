"""What one client has set up on its board. Each is a field of `Client`."""
