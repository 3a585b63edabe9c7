"""Reads each day into Parquet, and checks it. Usage: spark-submit validate.py RUN_FOLDER"""

from dac_tasks.stages.job import submit_stage

if __name__ == "__main__":
    submit_stage("validate")
