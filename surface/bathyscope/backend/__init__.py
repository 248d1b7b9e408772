"""The map, and all that corrects it."""
