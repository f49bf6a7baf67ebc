"""From a library's tests to fuzz targets for it: trace their calls, write drivers, try those, and keep the best."""
