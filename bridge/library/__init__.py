"""From a library's tests to fuzz targets for it: trace their calls, write drivers, try those, and keep the best.

Tests are watched, and drivers are fuzzed. A value changed inside a running test could not be shown on the user's build,
and most mutants would end at the test's first assertion. A driver is an ordinary program's source, so units, lifts,
findings and replays need nothing new. The price is that a fixture which cannot be written goes unfuzzed.
"""
