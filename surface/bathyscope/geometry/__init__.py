"""Poses, similarities, camera models, two-view geometry and alignment. Nothing here knows of pictures or the map."""
