"""The whole loop: plan a task, have a worker do it, and take in the result."""
