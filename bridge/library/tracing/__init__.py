"""Runs the tests so that they write down their calls of the library."""
