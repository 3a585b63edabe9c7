"""Reads each day into Parquet, and checks it. Usage: spark-submit validate.py RUN_FOLDER"""

from dac_tasks.stages.job import submit_stage
from dac_tasks.stages.validate import validate

if __name__ == "__main__":
    submit_stage(validate)
