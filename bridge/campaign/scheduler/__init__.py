"""Which function is fuzzed next, and which is carved next."""
