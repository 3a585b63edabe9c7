"""How a task's job gets to Spark."""
