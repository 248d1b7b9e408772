"""Pixels to measurements: conditioning, corners, flow, patch alignment, stereo and descriptors. It keeps no map."""
