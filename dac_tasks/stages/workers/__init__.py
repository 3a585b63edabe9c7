"""What Spark's Python workers are given, and what they do around a task."""
