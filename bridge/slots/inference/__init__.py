"""Finding which values of a context came from the input: guessed by matching, believed after perturbing."""
