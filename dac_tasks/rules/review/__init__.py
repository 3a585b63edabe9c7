"""What a model says to the person who reviews it."""
