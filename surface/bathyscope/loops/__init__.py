"""Meeting old ground again: place recognition, verification, the pose graph, and merging sub-maps."""
