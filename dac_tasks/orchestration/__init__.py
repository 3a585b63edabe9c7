"""The Airflow side: operators, links and the embedded installation."""
