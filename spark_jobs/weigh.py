"""Fits the scorecard's points. Usage: spark-submit weigh.py RUN_FOLDER"""

from dac_tasks.stages.job import submit_stage

if __name__ == "__main__":
    submit_stage("weigh")
