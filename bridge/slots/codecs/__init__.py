"""How a value in memory is spelled in the input."""
