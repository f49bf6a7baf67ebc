"""Looks for what ASan and the input alone cannot show. What the whole program repeats is a warning."""
