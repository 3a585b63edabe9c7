"""The passes over rows that the stages are made of."""
