"""The paper's experiments, on a user's own rows."""
