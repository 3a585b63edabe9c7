"""The commands that fit a model, and that put one to work."""
