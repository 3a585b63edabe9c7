"""Finds the terms that are worth adding to a parent."""
