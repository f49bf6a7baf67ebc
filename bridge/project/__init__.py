"""A workspace with the current build of its program, and what the commands do with the two."""
