"""The points of a given set of rules: the objective, its penalty and its solver."""
