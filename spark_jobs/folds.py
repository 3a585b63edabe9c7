"""Deals the training rows into folds. Usage: spark-submit folds.py RUN_FOLDER"""

from dac_tasks.stages.job import submit_stage

if __name__ == "__main__":
    submit_stage("folds")
