"""The public `Odometry`, which calls tracking, mapping and loops in turn, and its results."""
