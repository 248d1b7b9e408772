"""Coverage, mosaic, gaps and guidance."""
