"""Scores each fold's test rows. Usage: spark-submit evaluate.py RUN_FOLDER"""

from dac_tasks.stages.job import submit_stage

if __name__ == "__main__":
    submit_stage("evaluate")
