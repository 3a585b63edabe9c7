"""The commands that look after an output folder between runs."""
