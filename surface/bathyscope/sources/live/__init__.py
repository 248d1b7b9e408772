"""A live rig: the link to its agents, the pairing of their frames, and fetching the originals."""
