"""Runs CAP-growth on every bag. Usage: spark-submit mine.py RUN_FOLDER"""

from dac_tasks.stages.job import submit_stage

if __name__ == "__main__":
    submit_stage("mine")
