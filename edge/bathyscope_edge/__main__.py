"""`python -m bathyscope_edge`."""

from bathyscope_edge.cli import main

main()
