"""The Airflow side: operators, links and the embedded installation."""

TRAINING_DAG, FIRST_TASK = "dac_train", "wait_for_day"
CONNECTION, POOL = "spark_default", "dac_spark"
CONNECTION_VARIABLE = f"AIRFLOW_CONN_{CONNECTION.upper()}"
OWN_DATABASE_VARIABLE = "DAC_OWN_DATABASE"  # set by `dac up` for its components
MODEL_ASSET = "dac_current_model"
