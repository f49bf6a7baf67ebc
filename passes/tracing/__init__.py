"""Makes a test program write down each call that crosses between its own code and the library."""
