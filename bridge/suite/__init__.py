"""Makes system inputs of the runs that a project's own tests make of its program."""
