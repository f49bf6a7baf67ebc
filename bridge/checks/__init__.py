"""The user's own checks of what a call has done: finding, building and running them."""
