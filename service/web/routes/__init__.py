"""The wire contract: HTTP and WebSocket routes."""
