"""What a campaign tells its mutator about the program and its input."""
