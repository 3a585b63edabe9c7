"""A fit that starts from a model, and keeps as much of it as the rows allow."""
