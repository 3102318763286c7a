"""JSON-RPC 2.0 in FreeMASTER Lite's style, from one method table."""
