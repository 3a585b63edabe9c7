"""Fits the scorecard's points. Usage: spark-submit weigh.py RUN_FOLDER"""

from dac_tasks.stages.job import submit_stage
from dac_tasks.stages.weigh import weigh

if __name__ == "__main__":
    submit_stage(weigh)
