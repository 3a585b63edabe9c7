"""The algorithm: NumPy, Numba, SciPy and Arrow only. It knows nothing of Spark, Airflow or files."""
