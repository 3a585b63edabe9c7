"""What a model remembers of its training columns, and what scoring does with that."""
