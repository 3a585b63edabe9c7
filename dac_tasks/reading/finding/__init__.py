"""Which files hold the data, and what their paths say. Standard library only."""
