"""The per-frame step."""
