"""Exports a model as one SQL query that needs nothing installed."""
