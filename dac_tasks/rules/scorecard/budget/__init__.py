"""Keeps a scorecard within `max_rules`."""
