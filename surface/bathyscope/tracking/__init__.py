"""Where is this frame? Tracking reads the map, and never writes it."""
