"""A plan as C or C++."""
