"""Merges the bags' rules into models. Usage: spark-submit consolidate.py RUN_FOLDER"""

from dac_tasks.stages.job import submit_stage

if __name__ == "__main__":
    submit_stage("consolidate")
