"""Frames over TCP and UDP; HTTP and the JSON-RPC method table; the dashboard."""
