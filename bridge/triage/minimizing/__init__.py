"""Makes a failing system input smaller and simpler, for as long as it fails in the same way."""
