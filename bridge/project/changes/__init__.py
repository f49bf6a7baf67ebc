"""What has changed since a git revision, whether it was reached, and which findings are new."""
