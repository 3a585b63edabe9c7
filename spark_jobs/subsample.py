"""Thins the common classes of the window. Usage: spark-submit subsample.py RUN_FOLDER"""

from dac_tasks.stages.job import submit_stage

if __name__ == "__main__":
    submit_stage("subsample")
