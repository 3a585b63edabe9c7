"""The commands that hold a model against labelled rows."""
