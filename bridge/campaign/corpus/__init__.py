"""The entries and the imported inputs that a campaign starts its tasks from."""
