"""The commands that show a person what a model does."""
