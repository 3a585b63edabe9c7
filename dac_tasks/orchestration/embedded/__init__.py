"""The Airflow that `dac run` and `dac up` start for themselves."""
