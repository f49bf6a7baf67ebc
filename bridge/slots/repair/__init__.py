"""Writing changed values into an input, with the lengths and checksums that cover them."""
