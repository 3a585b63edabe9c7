"""Finds the rules."""
