"""The dive folder, written and read."""
