"""The HTTP and WebSocket side: the guards, the routes and the dashboard."""
