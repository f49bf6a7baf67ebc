"""A finding in a library as one file with a `main`, which fails until the bug is fixed."""
