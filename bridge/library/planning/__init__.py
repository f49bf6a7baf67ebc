"""Which calls a driver makes."""
