"""What the traced calls show: the role of each parameter, the life of each object, and the rules that callers keep."""
