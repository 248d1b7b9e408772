"""The site from above: every view projected onto one plane, as a coverage grid and a mosaic."""
