"""HTTP: who gets in, the routes, and JSON-RPC over WebSocket and POST."""
