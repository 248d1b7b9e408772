"""Measuring a rig from pictures of a board."""
