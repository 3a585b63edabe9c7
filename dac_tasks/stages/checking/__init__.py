"""Checks a day against a Great Expectations suite."""
