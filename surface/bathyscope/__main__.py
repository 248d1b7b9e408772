"""`python -m bathyscope`."""

from bathyscope.cli import main

main()
