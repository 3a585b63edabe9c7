"""The Spark session, what its Python workers are given, and what they do around a task."""
