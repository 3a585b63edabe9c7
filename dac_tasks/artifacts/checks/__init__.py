"""From the JSON of a model file to a model, with the place and remedy of any mistake in it."""
