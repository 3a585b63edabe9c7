"""How a user's file becomes typed rows: decided here and nowhere else."""
